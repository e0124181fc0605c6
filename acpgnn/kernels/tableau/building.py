"""The first tableau of a block's component: scaled, boxed, and with each big M tightened."""

import numpy as np

from acpgnn.kernels.compiled import helper, routine
from acpgnn.kernels.tableau.space import MOST_CELLS, MOST_ROWS, OBJECTIVE, WORK, Block, Tableau
from acpgnn.kernels.vectors import LANES

# Every variable needs two bounds. No search is called finished that has leant on this one.
BOX = 1e6
OWN_COST = 0.02  # how far the cost of a column counts beside its penalties, in branching
_LARGEST_SCALE = 1e3  # a wider range says little about the size of a column's steps
# A tolerance in the tableau: at most the first, and else what keeps the rows to the second.
_TOLERANCE, _ROW_TOLERANCE, _LEAST_TOLERANCE = 1e-8, 1e-7, 1e-13


@helper
def padded(count: int) -> int:
    return (count + LANES - 1) // LANES * LANES


@helper
def _tolerance(effect: float) -> float:
    return max(_ROW_TOLERANCE / max(effect, _ROW_TOLERANCE / _TOLERANCE), _LEAST_TOLERANCE)


@routine
def number_component(block: Block, root: int, tableau: Tableau) -> tuple[int, int]:
    """Lists its columns in `source`. Returns their number, and its rows' or -1 for too many."""
    columns, rows, j = 0, 0, root
    while j >= 0:
        tableau.source[columns] = j
        columns, j = columns + 1, block.following[j]
    stride = padded(columns)
    for j in tableau.source[:columns]:
        for entry in range(block.start[j], block.start[j + 1]):
            row = block.entry_row[entry]
            binds = block.row_lower[row] > -np.inf or block.row_upper[row] < np.inf
            if binds and block.row_link[row] < 0:
                if rows == MOST_ROWS or (rows + 1) * stride > MOST_CELLS:
                    return columns, -1
                block.row_link[row], tableau.source[stride + rows] = rows, row
                rows += 1
    return columns, rows


@routine
def _tighten_coefficient(block: Block, j: int, entry: int) -> None:
    """In an inequality, no integer's coefficient need exceed the most that the row can be off."""
    row, value = block.entry_row[entry], block.entry_value[entry]
    below = block.row_upper[row] == np.inf and not block.row_open_below[row]
    above = block.row_lower[row] == -np.inf and not block.row_open_above[row]
    excess = block.row_lower[row] - block.row_least[row]
    if above:
        excess = block.row_most[row] - block.row_upper[row]
    if not (above or below) or abs(value) <= excess or max(-block.lower[j], block.upper[j]) > BOX:
        return
    cut = value - np.copysign(excess, value)
    at_least = min(cut * block.lower[j], cut * block.upper[j])
    at_most = max(cut * block.lower[j], cut * block.upper[j])
    block.entry_value[entry] = np.copysign(excess, value)
    block.row_upper[row] -= at_most
    block.row_most[row] -= at_most
    block.row_lower[row] -= at_least
    block.row_least[row] -= at_least


@routine
def scale_component(block: Block, tableau: Tableau, columns: int, rows: int) -> float:
    """Each slot, with the rows as the basis and at the origin. Returns the unit of the costs."""
    stride, dearest, entries = padded(columns), 0.0, 0
    slots = stride + padded(rows)
    for slot in range(slots):
        tableau.variable[slot] = tableau.slot[slot] = slot
        tableau.value[slot] = tableau.lower[slot] = tableau.upper[slot] = tableau.scale[slot] = 0.0
        tableau.unit[slot], tableau.tolerance[slot] = 1.0, _TOLERANCE
    for slot in range(columns):
        j, largest = tableau.source[slot], 0.0
        span = block.upper[j] - block.lower[j]
        scale = 1.0 if block.integer[j] or span == np.inf else min(span, _LARGEST_SCALE)
        for entry in range(block.start[j], block.start[j + 1]):
            largest = max(largest, abs(block.entry_value[entry]))
            i = block.row_link[block.entry_row[entry]]
            if i >= 0:
                if block.integer[j]:
                    _tighten_coefficient(block, j, entry)
                value = block.entry_value[entry]
                tableau.scale[stride + i] = max(tableau.scale[stride + i], abs(value) * scale)
                if not block.integer[j] or value != np.rint(value):
                    tableau.unit[stride + i] = 0.0
        entries += block.start[j + 1] - block.start[j]
        tableau.scale[slot], tableau.unit[slot] = scale, block.integer[j]
        tableau.lower[slot] = max(block.lower[j] / scale, -BOX)
        tableau.upper[slot] = min(block.upper[j] / scale, BOX)
        tableau.gap_lower[slot] = block.gap_lower[j] / scale
        tableau.gap_upper[slot] = block.gap_upper[j] / scale
        tableau.tolerance[slot] = _tolerance(largest * scale)
        dearest = max(dearest, abs(block.cost[j]) * scale)
    for slot in range(stride, stride + rows):
        row, scale = tableau.source[slot], tableau.scale[slot]
        lower, upper = block.row_lower[row], block.row_upper[row]
        lower = lower if block.row_open_below[row] else max(lower, block.row_least[row])
        upper = upper if block.row_open_above[row] else min(upper, block.row_most[row])
        if tableau.unit[slot]:
            lower, upper = np.ceil(lower - _ROW_TOLERANCE), np.floor(upper + _ROW_TOLERANCE)
        tableau.lower[slot], tableau.upper[slot] = max(lower / scale, -BOX), min(upper / scale, BOX)
        tableau.unit[slot] /= scale
        tableau.tolerance[slot] = _tolerance(scale)
    tableau.tally[WORK] += 12 * entries + 10 * slots
    return dearest


@routine
def fill_cells(block: Block, tableau: Tableau, columns: int, rows: int, unit: float) -> None:
    """Of a component that is scaled."""
    stride = padded(columns)
    tableau.cells[: stride * rows] = 0.0
    tableau.weight[: padded(rows)], tableau.reduced_cost[:stride] = 1.0, 0.0
    for slot in range(columns):
        j, scale = tableau.source[slot], tableau.scale[slot]
        tableau.reduced_cost[slot] = block.cost[j] * scale / unit
        tableau.own_cost[slot] = OWN_COST * abs(tableau.reduced_cost[slot])
        for entry in range(block.start[j], block.start[j + 1]):
            i = block.row_link[block.entry_row[entry]]
            if i >= 0:
                value = block.entry_value[entry] * scale / tableau.scale[stride + i]
                tableau.cells[i * stride + slot] = value
                tableau.weight[i] += value * value
    tableau.tally[OBJECTIVE] = 0.0
    tableau.tally[WORK] += stride * rows / 8
