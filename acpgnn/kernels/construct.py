"""Cheap constructions: a point at the bounds, and greedy passes from it."""

from collections.abc import Iterator

import numpy as np

from acpgnn.kernels.compiled import helper, in_place_kernel, prefetch
from acpgnn.kernels.model import Model, snap
from acpgnn.kernels.point import Point, point_at, violated_rows
from acpgnn.model.arrays import INTEGER, Floats, Ints


def at_bounds(model: Model) -> Point:
    """The first feasible one of a few trivial points, or else the least violated."""
    tried = []
    for x in _trivial_points(model):
        point = point_at(model, np.where(np.isfinite(x), x, 0.0))
        broken = len(violated_rows(model, point))
        if broken == 0:
            return point
        tried.append((broken, point))
    return min(tried, key=lambda pair: pair[0])[1]


def _trivial_points(model: Model) -> Iterator[Floats]:
    yield np.zeros(len(model.cost))
    yield model.upper
    yield model.lower
    yield np.where(net_locks(model) > 0, model.lower, model.upper)


def net_locks(model: Model) -> Floats:
    """Rows that a rise of each column could violate, less those that a fall could."""
    signs = model.transpose.sign()
    locks: Floats = signs @ (np.isfinite(model.row_upper) * 1.0 - np.isfinite(model.row_lower))
    return locks


def greedy(model: Model, point: Point) -> Floats:
    """From a feasible point, take each column to its cheaper bound, best gain per row first."""
    merit = np.abs(model.cost) / (1 + np.diff(model.column_start))
    x, activity = point.x.copy(), point.activity.copy()
    _shift(model, x, activity, _descending(merit), _cheaper_bound(model, x))
    return x


def rounded(model: Model, target: Floats) -> Floats:
    """A point near a fractional `target`: a feasible one if a trivial point is feasible."""
    point = at_bounds(model)
    return target if len(violated_rows(model, point)) else _approach(model, point, target)


def _approach(model: Model, point: Point, target: Floats) -> Floats:
    """From a feasible point, move towards `target` as far as the rows allow.

    Costless columns go first, since they only make room for the others. The rest move to their
    cheaper bound, those that the target has moved furthest first.
    """
    x, activity = point.x.copy(), point.activity.copy()
    costless = np.flatnonzero(model.cost == 0).astype(np.int32)
    _shift(model, x, activity, costless, np.array(target))
    order = _descending(np.abs(target - x))
    _shift(model, x, activity, order, np.array(target))
    _shift(model, x, activity, order, _cheaper_bound(model, x))
    return x


def _descending(merit: Floats) -> Ints:
    # 16-bit keys get numpy's radix sort, which is linear.
    keys = (65535 * (1 - np.sqrt(merit / max(merit.max(), 1e-300)))).astype(np.uint16)
    return np.argsort(keys, kind="stable").astype(np.int32)


def _cheaper_bound(model: Model, x: Floats) -> Floats:
    return np.select([model.cost > 0, model.cost < 0], [model.lower, model.upper], x)


@helper
def _look_ahead(
    model: Model, x: Floats, activity: Floats, order: Ints, target: Floats, turn: int
) -> None:
    """Each stage loads what the next will need to know where to look."""
    if turn + 12 < len(order):
        column = order[turn + 12]
        prefetch(model.column_start, column)
        prefetch(model.kind, column)
        prefetch(model.lower, column)
        prefetch(model.upper, column)
        prefetch(target, column)
        prefetch(x, column)
        prefetch(model.column_row, model.column_start[order[turn + 8]])
        prefetch(model.column_value, model.column_start[order[turn + 8]])
        begin = model.column_start[order[turn + 4]]
        for entry in range(begin, min(begin + 12, model.column_start[order[turn + 4] + 1])):
            prefetch(activity, model.column_row[entry])
            prefetch(model.row_lower, model.column_row[entry])
            prefetch(model.row_upper, model.column_row[entry])


@in_place_kernel
def _shift(model: Model, x: Floats, activity: Floats, order: Ints, target: Floats) -> None:
    for turn, column in enumerate(order):
        _look_ahead(model, x, activity, order, target, turn)
        wanted = snap(model, column, target[column]) - x[column]
        if wanted == 0:
            continue
        direction, distance = np.sign(wanted), abs(wanted)
        entries = range(model.column_start[column], model.column_start[column + 1])
        for entry in entries:
            row, rate = model.column_row[entry], direction * model.column_value[entry]
            side = model.row_upper[row] if rate > 0 else model.row_lower[row]
            distance = min(distance, (side - activity[row]) / rate)
            if distance <= 0:
                break
        if model.kind[column] & INTEGER:
            distance = np.floor(distance + 1e-12)
        value = x[column] + direction * distance
        if 0 < distance < np.inf and abs(snap(model, column, value) - value) < 1e-12:
            x[column] = value
            for entry in entries:
                activity[model.column_row[entry]] += (
                    direction * distance * model.column_value[entry]
                )
