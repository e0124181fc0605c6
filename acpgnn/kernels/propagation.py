"""Fix variables one by one, and propagate each choice through the rows."""

import threading
from typing import NamedTuple

import numpy as np

from acpgnn.kernels.compiled import helper, in_place_kernel, kernel
from acpgnn.kernels.model import Model
from acpgnn.model.arrays import INTEGER, Flags, Floats, Ints

BOX = 1e6  # stands in for a missing bound
_TOLERANCE = 1e-6
_ENTRIES_PER_CALL = 5_000_000
_INTEGER_TRIES = 4
_CONTINUOUS_TRIES = 12


class Domain(NamedTuple):
    lower: Floats
    upper: Floats
    least: Floats  # each row's activity range
    most: Floats
    widest: Floats  # its widest term: with more slack than this, a row implies nothing
    given_up: Flags
    queued: Flags
    queue: Ints
    trail_column: Ints
    trail_lower: Floats
    trail_upper: Floats
    counters: Floats

    @property
    def entries_read(self) -> float:
        return float(self.counters[_WORK])

    def copy(self) -> "Domain":
        """The queue and the trail hold nothing between calls, and are shared."""
        return Domain._make([*(array.copy() for array in self[:6]), *self[6:]])


_TRAIL, _HEAD, _TAIL, _WORK, _CONFLICTS = range(5)


def new_domain(model: Model) -> Domain:
    """The bounds that the rows imply."""
    lower = np.where(np.isfinite(model.lower), model.lower, np.minimum(model.upper, 0) - BOX)
    upper = np.where(np.isfinite(model.upper), model.upper, np.maximum(model.lower, 0) + BOX)
    rows, room = len(model.row_lower), 4 * len(lower) + 1000
    domain = Domain(
        lower, upper, np.zeros(rows), np.zeros(rows), np.zeros(rows), np.zeros(rows, bool),
        np.zeros(rows, bool), np.zeros(rows + 1, np.int32), np.zeros(room, np.int32),
        np.zeros(room), np.zeros(room), np.zeros(5),
    )  # fmt: skip
    _begin(model, domain)
    return domain


def fix(
    model: Model,
    domain: Domain,
    order: Ints,
    wanted: Floats,
    budget: float,
    stop: threading.Event | None = None,
) -> tuple[int, float]:
    """Give each column in `order` the value nearest to `wanted` that propagation leaves it.

    A dead end is not backed out of: its row is given up, for a repair to fix. Returns the number
    of dead ends at integer columns, and the entries visited, which are about `budget` at most.
    """
    counters, done = domain.counters, 0
    counters[_WORK] = counters[_CONFLICTS] = 0
    while done < len(order) and counters[_WORK] < budget and not (stop and stop.is_set()):
        done = _fix_some(model, domain, order, wanted, done)
    return int(counters[_CONFLICTS]) + (done < len(order)), counters[_WORK]


@helper
def _enqueue(domain: Domain, row: int) -> None:
    domain.queued[row] = True
    domain.queue[int(domain.counters[_TAIL]) % len(domain.queue)] = row
    domain.counters[_TAIL] += 1


@in_place_kernel
def _move(model: Model, domain: Domain, column: int, lower: float, upper: float, log: bool) -> None:
    at = int(domain.counters[_TRAIL])
    if log:
        domain.trail_column[at] = column
        domain.trail_lower[at], domain.trail_upper[at] = domain.lower[column], domain.upper[column]
        domain.counters[_TRAIL] += 1
    rise, fall = lower - domain.lower[column], upper - domain.upper[column]
    domain.lower[column], domain.upper[column] = lower, upper
    domain.counters[_WORK] += 10 + model.column_start[column + 1] - model.column_start[column]
    for entry in range(model.column_start[column], model.column_start[column + 1]):
        row, value = model.column_row[entry], model.column_value[entry]
        domain.least[row] += value * (rise if value > 0 else fall)
        domain.most[row] += value * (fall if value > 0 else rise)
        if log and not domain.queued[row] and not domain.given_up[row]:
            _enqueue(domain, row)


@in_place_kernel
def _propagate(model: Model, domain: Domain, give_up: bool) -> bool:
    """False at a violated row, unless told to give such rows up. Empties the queue."""
    counters, consistent = domain.counters, True
    while counters[_HEAD] < counters[_TAIL]:
        row = domain.queue[int(counters[_HEAD]) % len(domain.queue)]
        counters[_HEAD] += 1
        domain.queued[row] = False
        above = model.row_upper[row] - domain.least[row]
        below = domain.most[row] - model.row_lower[row]
        if not consistent or min(above, below) >= domain.widest[row]:
            continue
        begin, end = model.row_start[row], model.row_start[row + 1]
        # A full trail means bounds that creep round a cycle, which is a contradiction too.
        creeping = counters[_TRAIL] + end - begin >= len(domain.trail_column)
        if min(above, below) < -_TOLERANCE or creeping:
            domain.given_up[row], consistent = give_up, give_up
            continue
        counters[_WORK] += end - begin
        for entry in range(begin, end):
            column, value = model.row_column[entry], model.row_value[entry]
            lower, upper = domain.lower[column], domain.upper[column]
            if abs(value) * (upper - lower) <= min(above, below) + _TOLERANCE:
                continue
            up = max(above if value > 0 else below, 0.0) / abs(value)
            down = max(below if value > 0 else above, 0.0) / abs(value)
            if model.kind[column] & INTEGER:
                up, down = np.floor(up + _TOLERANCE), np.floor(down + _TOLERANCE)
            new_lower, new_upper = max(lower, upper - down), min(upper, lower + up)
            if new_lower > new_upper + _TOLERANCE:
                domain.given_up[row], consistent = give_up, give_up
                break
            if (new_lower - lower) + (upper - new_upper) > 1e-3:
                _move(model, domain, column, min(new_lower, new_upper), new_upper, True)
    return consistent


@kernel
def _begin(model: Model, domain: Domain) -> None:
    for row in range(len(domain.least)):
        for entry in range(model.row_start[row], model.row_start[row + 1]):
            column, value = model.row_column[entry], model.row_value[entry]
            ends = value * domain.lower[column], value * domain.upper[column]
            domain.least[row] += min(ends)
            domain.most[row] += max(ends)
            domain.widest[row] = max(domain.widest[row], abs(ends[0] - ends[1]))
        _enqueue(domain, row)
    _propagate(model, domain, True)


@in_place_kernel
def try_value(model: Model, domain: Domain, column: int, value: float) -> bool:
    """Fix the column and propagate. At a dead end all of it is undone."""
    domain.counters[_TRAIL] = 0
    _move(model, domain, column, value, value, True)
    if _propagate(model, domain, False):
        return True
    for at in range(int(domain.counters[_TRAIL]) - 1, -1, -1):
        old_lower, old_upper = domain.trail_lower[at], domain.trail_upper[at]
        _move(model, domain, domain.trail_column[at], old_lower, old_upper, False)
    return False


@in_place_kernel
def hold(model: Model, domain: Domain, columns: Ints, x: Floats) -> bool:
    """Fix the columns at `x` and propagate, once for all. At a dead end the domain is spoilt."""
    domain.counters[_TRAIL] = 0
    for column in columns:
        _move(model, domain, column, x[column], x[column], True)
    return _propagate(model, domain, False)


@kernel
def _fix_some(model: Model, domain: Domain, order: Ints, wanted: Floats, done: int) -> int:
    counters = domain.counters
    until = counters[_WORK] + _ENTRIES_PER_CALL
    while done < len(order) and counters[_WORK] < until:
        column = order[done]
        done += 1
        integer = model.kind[column] & INTEGER
        lower, upper = domain.lower[column], domain.upper[column]
        if lower == upper:
            continue
        first = min(max(np.rint(wanted[column]) if integer else wanted[column], lower), upper)
        away = 1.0 if first < upper else -1.0
        tries = _INTEGER_TRIES if integer else _CONTINUOUS_TRIES
        for attempt in range(tries + 1):
            value = first if attempt == tries else first + away * attempt
            if not integer and 0 < attempt < tries:  # ever longer strides to the other end
                end = upper if away > 0 else lower
                value = first + (end - first) * (attempt / (tries - 1)) ** 2
            if not lower <= value <= upper:
                continue
            if attempt == tries:
                counters[_TRAIL] = 0
                counters[_CONFLICTS] += integer
                _move(model, domain, column, value, value, True)
                _propagate(model, domain, True)
            elif try_value(model, domain, column, value):
                break
    return done
