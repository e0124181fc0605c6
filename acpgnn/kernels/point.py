"""A point with its row activities, and the merge that keeps it feasible and no worse."""

from typing import NamedTuple

import numpy as np

from acpgnn.kernels.compiled import helper, in_place_kernel, kernel, prefetch, routine
from acpgnn.kernels.model import Model, snap, violation
from acpgnn.model.arrays import Floats, Ints
from acpgnn.model.tolerance import ROUNDING, allowance

_EPSILON = 2.3e-16
_MOST_DRIFT = ROUNDING / 20  # of a row's magnitude; beyond it the row is summed afresh
_ROWS_AHEAD = 16


class Point(NamedTuple):
    x: Floats
    activity: Floats
    magnitude: Floats  # |A| @ |x|, the scale of each row's tolerance
    drift: Floats  # a bound on the rounding error in activity and magnitude


class Scratch(NamedTuple):
    """Work space by row and column. Kernels leave `*_mark` at -1 and `change` at zero."""

    row_mark: Ints
    column_mark: Ints
    change: Floats


class Changes(NamedTuple):
    """Work space of a merge: by changed column, and then by row that those are in."""

    column: Ints
    parent: Ints
    target: Floats
    loss: Floats
    row: Ints
    owner: Ints
    growth: Floats
    traffic: Floats


@kernel
def new_changes(columns: int, rows: int) -> Changes:
    return Changes(
        np.empty(columns, np.int32), np.empty(columns, np.int32),
        np.empty(columns), np.empty(columns),
        np.empty(rows, np.int32), np.empty(rows, np.int32), np.empty(rows), np.empty(rows),
    )  # fmt: skip


def new_scratch(model: Model) -> Scratch:
    rows, columns = len(model.row_lower), len(model.cost)
    return Scratch(np.full(rows, -1, np.int32), np.full(columns, -1, np.int32), np.zeros(rows))


def point_at(model: Model, x: Floats) -> Point:
    """The point nearest to `x` that keeps bounds and integrality."""
    rows = len(model.row_lower)
    point = Point(np.array(x, dtype=float), np.empty(rows), np.empty(rows), np.zeros(rows))
    _initialise(model, point)
    return point


def kept_changes(model: Model, x: Floats, moved: Floats) -> tuple[Ints, Floats]:
    """The columns that a merge of `moved` into the solution `x` would change, and their values."""
    point, columns = point_at(model, x), np.flatnonzero(moved != x).astype(np.int32)
    merge(model, point, new_scratch(model), columns, moved[columns])
    columns = columns[point.x[columns] != x[columns]]
    return columns, point.x[columns]


_allowance = helper(allowance)


@helper
def _allowed(magnitude: float) -> float:
    """The rule, less a margin for the final check's sums, which may round differently."""
    return _allowance(0.9 * magnitude)


@kernel
def violated_rows(model: Model, point: Point) -> Ints:
    rows, count = np.empty(len(point.activity), np.int32), 0
    for row in range(len(rows)):
        activity, allowed = point.activity[row], _allowed(point.magnitude[row])
        below, above = model.row_lower[row] - activity, activity - model.row_upper[row]
        if not (below <= allowed and above <= allowed < np.inf):  # NaN counts as violated
            rows[count] = row
            count += 1
    return rows[:count].copy()


@helper
def _recompute(model: Model, point: Point, row: int) -> None:
    activity, magnitude = 0.0, 0.0
    for entry in range(model.row_start[row], model.row_start[row + 1]):
        term = model.row_value[entry] * point.x[model.row_column[entry]]
        activity += term
        magnitude += abs(term)
    point.activity[row], point.magnitude[row] = activity, magnitude


@in_place_kernel
def _initialise(model: Model, point: Point) -> None:
    for column in range(len(point.x)):
        point.x[column] = snap(model, column, point.x[column])
    rows = len(point.activity)
    for row in range(rows):
        ahead = min(row + _ROWS_AHEAD, rows - 1)
        begin = model.row_start[ahead]
        for entry in range(begin, min(begin + 8, model.row_start[ahead + 1])):
            prefetch(point.x, model.row_column[entry])
        _recompute(model, point, row)


@routine
def root_of(parent: Ints, item: int) -> int:
    while parent[item] != item:
        parent[item] = parent[parent[item]]
        item = parent[item]
    return item


@kernel
def merge(model: Model, point: Point, scratch: Scratch, columns: Ints, values: Floats) -> float:
    """As `merge_with`, with work space of its own."""
    entries = 0
    for column in columns:
        entries += model.column_start[column + 1] - model.column_start[column]
    changes = new_changes(len(columns), min(entries, len(point.activity)))
    return merge_with(model, point, scratch, changes, columns, values, False)


@routine
def merge_with(
    model: Model,
    point: Point,
    scratch: Scratch,
    changes: Changes,
    columns: Ints,
    values: Floats,
    may_lose: bool,
) -> float:
    """Move `columns` to `values` where that is feasible and no worse; return the gain.

    The changes are split into groups that share no row, and each group is judged alone against
    the point as it is now. So a result computed from an older point is safe to offer.
    """
    changed, parent, target, loss, rows, owner, growth, traffic = changes
    count, most_loss = 0, 1e300 if may_lose else 0.0
    for i in range(len(columns)):
        column = columns[i]
        value = snap(model, column, values[i])
        if np.isfinite(value) and value != point.x[column]:
            changed[count], target[count], parent[count], loss[count] = column, value, count, 0.0
            count += 1

    touched = 0
    for i in range(count):
        column = changed[i]
        old = point.x[column]
        for entry in range(model.column_start[column], model.column_start[column + 1]):
            row, value = model.column_row[entry], model.column_value[entry]
            slot = scratch.row_mark[row]
            if slot < 0:
                slot = touched
                scratch.row_mark[row], rows[slot], owner[slot] = slot, row, i
                growth[slot] = traffic[slot] = 0.0
                touched += 1
            else:
                parent[root_of(parent, owner[slot])] = root_of(parent, i)
            scratch.change[row] += value * (target[i] - old)
            growth[slot] += abs(value) * (abs(target[i]) - abs(old))
            traffic[slot] += abs(value * (target[i] - old))

    for i in range(count):
        column = changed[i]
        loss[root_of(parent, i)] += model.cost[column] * (target[i] - point.x[column])
    for slot in range(touched):
        row = rows[slot]
        allowed = _allowed(point.magnitude[row] + growth[slot])
        after = violation(model, row, point.activity[row] + scratch.change[row])
        error = point.drift[row] + 4 * _EPSILON * (point.magnitude[row] + traffic[slot])
        if after - error <= allowed < after + error:  # too close to call without a fresh sum
            for i in range(count):
                scratch.column_mark[changed[i]] = i
            activity, magnitude = 0.0, 0.0
            for entry in range(model.row_start[row], model.row_start[row + 1]):
                column = model.row_column[entry]
                i = scratch.column_mark[column]
                term = model.row_value[entry] * (target[i] if i >= 0 else point.x[column])
                activity, magnitude = activity + term, magnitude + abs(term)
            after, allowed = violation(model, row, activity), _allowed(magnitude)
            for i in range(count):
                scratch.column_mark[changed[i]] = -1
        if may_lose:  # a priced walk begins with violated rows, which must only get no worse
            allowed = max(allowed, violation(model, row, point.activity[row]) + 1e-12)
        if not after <= allowed < np.inf:
            loss[root_of(parent, owner[slot])] = np.inf

    gain = 0.0
    for i in range(count):
        if loss[root_of(parent, i)] <= most_loss:
            point.x[changed[i]] = target[i]
            if parent[i] == i:
                gain -= loss[i]
    for slot in range(touched):
        row = rows[slot]
        if loss[root_of(parent, owner[slot])] <= most_loss:
            point.drift[row] += 4 * _EPSILON * (point.magnitude[row] + traffic[slot])
            point.activity[row] += scratch.change[row]
            point.magnitude[row] += growth[slot]
            if point.drift[row] > _MOST_DRIFT * max(1.0, point.magnitude[row]):
                _recompute(model, point, row)
                point.drift[row] = 0.0
        scratch.row_mark[row], scratch.change[row] = -1, 0.0
    return gain
