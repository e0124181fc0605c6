"""Cut a block's problem out of the model, at a cost that follows the block's size."""

from dataclasses import dataclass

import numpy as np

from acpgnn.arrays import INTEGER, SEMI_CONTINUOUS, Floats, Ints
from acpgnn.search.compiled import kernel
from acpgnn.search.model import Model
from acpgnn.search.point import Point, Scratch
from acpgnn.solvers.base import Milp

_EPSILON = 1e-9


@dataclass(frozen=True)
class Subproblem:
    milp: Milp
    columns: Ints  # the block, less the columns that its surroundings hold in place
    rows: Ints


def extract(
    model: Model, point: Point, scratch: Scratch, block: Ints, *, feasible: bool = True
) -> Subproblem:
    """Fix every column outside `block` at the point.

    For a feasible point the sides are widened to take in its rounding error, rows with one free
    column become bounds, and rows that cannot be violated are dropped.
    """
    columns, lower, upper, start, entry_row, entry_value, rows, row_lower, row_upper = _extract(
        model, point, scratch, block, feasible
    )
    kind = model.kind[columns]
    lower = np.where(kind >= SEMI_CONTINUOUS, model.threshold[columns], lower)
    cost = model.cost[columns]
    milp = Milp(cost, lower, upper, kind, start, entry_row, entry_value, row_lower, row_upper)
    return Subproblem(milp, columns, rows)


@kernel
def _extract(
    model: Model, point: Point, scratch: Scratch, block: Ints, feasible: bool
) -> tuple[Ints, Floats, Floats, Ints, Ints, Floats, Ints, Floats, Floats]:
    size = len(block)
    start = np.zeros(size + 1, np.int32)
    lower, upper, x = np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        column = block[i]
        start[i + 1] = start[i] + model.column_start[column + 1] - model.column_start[column]
        lower[i], upper[i], x[i] = model.lower[column], model.upper[column], point.x[column]
    slots = np.empty(start[size], np.int32)
    values = np.empty(start[size])
    rows = np.empty(start[size], np.int32)
    count = 0
    for i in range(size):
        shift = model.column_start[block[i]] - start[i]
        for entry in range(start[i], start[i + 1]):
            row = model.column_row[entry + shift]
            if scratch.row_mark[row] < 0:
                scratch.row_mark[row], rows[count] = count, row
                count += 1
            slots[entry], values[entry] = scratch.row_mark[row], model.column_value[entry + shift]

    # How far each row's activity may fall and rise from where it is.
    fall, rise = np.empty(count), np.empty(count)
    for slot in range(count):
        row = rows[slot]
        scratch.row_mark[row] = -1
        fall[slot] = model.row_lower[row] - point.activity[row]
        rise[slot] = model.row_upper[row] - point.activity[row]
        if feasible:
            fall[slot], rise[slot] = min(fall[slot], 0.0), max(rise[slot], 0.0)

    least, most = np.empty(count), np.empty(count)
    free = np.empty(count, np.int32)
    rounds = 3 if feasible else 1
    for remaining in range(rounds - 1, -1, -1):
        least[:], most[:], free[:] = 0.0, 0.0, 0
        for i in range(size):
            if lower[i] < upper[i]:
                for entry in range(start[i], start[i + 1]):
                    down, up = values[entry] * (lower[i] - x[i]), values[entry] * (upper[i] - x[i])
                    least[slots[entry]] += min(down, up)
                    most[slots[entry]] += max(down, up)
                    free[slots[entry]] += 1
        for i in range(size if remaining else 0):
            kind = model.kind[block[i]]
            if kind >= SEMI_CONTINUOUS or lower[i] == upper[i]:
                continue
            for entry in range(start[i], start[i + 1]):
                slot = slots[entry]
                if free[slot] == 1:
                    first, second = fall[slot] / values[entry], rise[slot] / values[entry]
                    down, up = min(first, second), max(first, second)
                    if kind & INTEGER:
                        slack = _EPSILON / max(1.0, abs(values[entry]))
                        down, up = np.ceil(down - slack), np.floor(up + slack)
                    lower[i], upper[i] = max(lower[i], x[i] + down), min(upper[i], x[i] + up)

    number = np.full(count, -1, np.int32)
    kept_rows = 0
    for slot in range(count):
        if free[slot] and (least[slot] < fall[slot] - 1e-12 or most[slot] > rise[slot] + 1e-12):
            number[slot] = kept_rows
            rows[kept_rows], fall[kept_rows], rise[kept_rows] = rows[slot], fall[slot], rise[slot]
            kept_rows += 1
    columns = np.empty(size, np.int32)
    kept_start = np.zeros(size + 1, np.int32)
    kept, entries = 0, 0
    for i in range(size):
        if lower[i] < upper[i]:
            for entry in range(start[i], start[i + 1]):
                row = number[slots[entry]]
                if row >= 0:
                    slots[entries], values[entries] = row, values[entry]
                    fall[row] += values[entry] * x[i]
                    rise[row] += values[entry] * x[i]
                    entries += 1
            columns[kept], lower[kept], upper[kept] = block[i], lower[i], upper[i]
            kept += 1
            kept_start[kept] = entries
    return (
        columns[:kept], lower[:kept], upper[:kept], kept_start[: kept + 1], slots[:entries],
        values[:entries], rows[:kept_rows], fall[:kept_rows], rise[:kept_rows],
    )  # fmt: skip
