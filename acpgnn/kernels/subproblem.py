"""Cut a block's problem out of the model, at a cost that follows the block's size."""

from dataclasses import dataclass

import numpy as np

from acpgnn.kernels.compiled import kernel, prefetch
from acpgnn.kernels.model import Model, solver_bounds
from acpgnn.kernels.point import Point, Scratch
from acpgnn.model.arrays import INTEGER, SEMI_CONTINUOUS, Floats, Ints
from acpgnn.solvers.base import Milp

_EPSILON = 1e-9
_AHEAD = 16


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
    lower, upper = solver_bounds(kind, lower, upper, model.threshold[columns])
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
    for i in range(size):
        ahead = model.column_start[block[min(i + _AHEAD, size - 1)]]
        prefetch(model.column_row, ahead)
        prefetch(model.column_value, ahead)
        shift = model.column_start[block[i]] - start[i]
        for entry in range(start[i], start[i + 1]):
            slots[entry] = model.column_row[entry + shift]
            values[entry] = model.column_value[entry + shift]

    # Number the rows, and note how far each one's activity may fall and rise from where it is.
    rows, free = np.empty(len(slots), np.int32), np.zeros(len(slots), np.int32)
    fall, rise = np.empty(len(slots)), np.empty(len(slots))
    count = 0
    for i in range(size):
        for entry in range(start[i], start[i + 1]):
            row, ahead = slots[entry], slots[min(entry + _AHEAD, len(slots) - 1)]
            prefetch(scratch.row_mark, ahead)
            prefetch(point.activity, ahead)
            prefetch(model.row_lower, ahead)
            prefetch(model.row_upper, ahead)
            if scratch.row_mark[row] < 0:
                scratch.row_mark[row], rows[count] = count, row
                fall[count] = model.row_lower[row] - point.activity[row]
                rise[count] = model.row_upper[row] - point.activity[row]
                if feasible:
                    fall[count], rise[count] = min(fall[count], 0.0), max(rise[count], 0.0)
                count += 1
            slots[entry] = scratch.row_mark[row]
            free[slots[entry]] += lower[i] < upper[i]
    for slot in range(count):
        scratch.row_mark[rows[slot]] = -1

    least, most = np.zeros(count), np.zeros(count)
    for i in range(size):
        kind = model.kind[block[i]]
        for entry in range(start[i], start[i + 1] if feasible and kind < SEMI_CONTINUOUS else 0):
            slot = slots[entry]
            if free[slot] == 1 and lower[i] < upper[i]:
                first, second = fall[slot] / values[entry], rise[slot] / values[entry]
                down, up = min(first, second), max(first, second)
                if kind & INTEGER:
                    slack = _EPSILON / max(1.0, abs(values[entry]))
                    down, up = np.ceil(down - slack), np.floor(up + slack)
                lower[i], upper[i] = max(lower[i], x[i] + down), min(upper[i], x[i] + up)
        for entry in range(start[i], start[i + 1] if lower[i] < upper[i] else 0):
            down, up = values[entry] * (lower[i] - x[i]), values[entry] * (upper[i] - x[i])
            least[slots[entry]] += min(down, up)
            most[slots[entry]] += max(down, up)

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
