"""Give times their earliest values, one after the other. Propagation settles the binaries."""

import numpy as np

from acpgnn.kernels.compiled import helper, in_place_kernel
from acpgnn.kernels.model import Model
from acpgnn.kernels.propagation import Domain, try_value
from acpgnn.model.arrays import INTEGER, Floats, Ints

_TOLERANCE = 1e-7
_TRIES = 12
_UNPROPAGATED = 1e-3  # propagation passes on no smaller change of a bound


def new_room(model: Model) -> Floats:
    """Two numbers for each row, which are a gap's ends, and then four for each column."""
    return np.full(2 * len(model.row_lower) + 4 * len(model.cost), np.inf)


@in_place_kernel
def _find_gaps(model: Model, domain: Domain, switch_entry: Ints, column: int, room: Floats) -> int:
    """Each open binary rules out the values that suit neither of its settings.

    Returns how many such gaps it has left in `room`. On the way it notes there, for each setting,
    how far the time may fall from its upper bound, and rise from its lower one.
    """
    first, last = model.column_start[column], model.column_start[column + 1]
    base, lower, upper = 2 * len(model.row_lower), domain.lower[column], domain.upper[column]
    for entry in range(first, last):
        row = model.column_row[entry]
        own = switch_entry[row]
        switch = model.row_column[max(own, 0)]
        if own < 0 or domain.lower[switch] == domain.upper[switch]:
            continue
        value, jump = model.column_value[entry], model.row_value[own]
        for setting in range(2):
            rises = (jump > 0) == (setting == 1)
            above = model.row_upper[row] - domain.least[row] - abs(jump) * rises
            below = domain.most[row] - model.row_lower[row] - abs(jump) * (not rises)
            at = base + 4 * switch + 2 * setting
            room[at] = min(room[at], (below if value > 0 else above) / abs(value))
            room[at + 1] = min(room[at + 1], (above if value > 0 else below) / abs(value))
    count = 0
    for entry in range(first, last):
        own = switch_entry[model.column_row[entry]]
        if own >= 0:
            at = base + 4 * model.row_column[own]
            begin = lower + min(room[at + 1], room[at + 3])
            end = upper - min(room[at], room[at + 2])
            for i in range(4):
                room[at + i] = np.inf
            if begin < end and end > lower:
                room[2 * count], room[2 * count + 1] = begin, end
                count += 1
    return count


@helper
def _past_gaps(ends: Floats, count: int, value: float, whole: bool) -> float:
    moved = True
    while moved:
        moved, value = False, np.ceil(value - _TOLERANCE) if whole else value
        for gap in range(count):
            if ends[2 * gap] + _TOLERANCE < value < ends[2 * gap + 1] - _TOLERANCE:
                moved, value = True, ends[2 * gap + 1]
    return value


@in_place_kernel
def place(model: Model, domain: Domain, switch_entry: Ints, order: Ints, room: Floats) -> bool:
    """False at a dead end."""
    for column in order:
        value, upper = domain.lower[column], domain.upper[column]
        if value == upper:
            continue
        count, attempt = _find_gaps(model, domain, switch_entry, column, room), 0
        while True:
            value = _past_gaps(room, count, value, model.kind[column] == INTEGER)
            if value > upper + _TOLERANCE or attempt > _TRIES:
                return False
            if try_value(model, domain, column, min(value, upper)):
                break
            attempt += 1  # something later does not fit; the strides double up to the bound
            value += (upper - value) * 2.0 ** (attempt - _TRIES)
    return True


@in_place_kernel
def complete(model: Model, domain: Domain, order: Ints) -> bool:
    """Put what is still open at its cheap end, or else at the other. False at a dead end."""
    for column in order:
        cheap, dear = domain.lower[column], domain.upper[column]
        if cheap == dear:
            continue
        if model.cost[column] < 0:
            cheap, dear = dear, cheap
        step = 1.0 if model.kind[column] == INTEGER else _UNPROPAGATED
        near = cheap + min(max(dear - cheap, -step), step)
        if not (
            try_value(model, domain, column, cheap)
            or try_value(model, domain, column, near)
            or try_value(model, domain, column, dear)
        ):
            return False
    return True
