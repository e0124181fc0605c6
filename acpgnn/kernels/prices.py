"""Blocks in which the linking rows may be violated, at a price.

The walk's model has no sides on its linking rows. Each costs a convex function of its activity
instead, which is linear below its sides, within them and above them.
"""

from typing import NamedTuple

import numpy as np

from acpgnn.kernels.compiled import routine
from acpgnn.kernels.model import Model
from acpgnn.kernels.point import Point
from acpgnn.kernels.tableau.space import MOST_COLUMNS, MOST_ENTRIES, Block
from acpgnn.model.arrays import Floats, Ints
from acpgnn.model.tolerance import ABSOLUTE

_NONE, _SEVERAL = -1, -2  # of a row's entries in a block
_NEAR = 1e-9  # an activity so close to a side is at it


class Prices(NamedTuple):
    """The loop's thread changes the slopes while sweeps read them."""

    link: Ints  # each row's number among the linking rows, or -1; empty in a plain sweep
    urgency: Floats  # by row: the reward for each unit by which a unit's own row is mended
    unit: Ints  # by column
    # By linking row.
    lower: Floats
    upper: Floats
    below: Floats
    within: Floats
    above: Floats
    companion_start: Ints
    companions: Ints  # its columns that are in no other row. One joins each block that meets it.
    # For one sweep.
    broken: Ints  # rows that blocks should begin at
    broken_share: float  # of the blocks
    part: int  # the most variables that a block takes from one unit
    noise: float  # the spread of what is added to each integer's cost


_INTS, _FLOATS = np.zeros(0, np.int32), np.zeros(0)
NO_PRICES = Prices._make([_INTS, _FLOATS, _INTS, *[_FLOATS] * 5, *[_INTS] * 3, 0.0, 0, 0.0])


@routine
def _cost_at(prices: Prices, link: int, activity: float) -> float:
    within = prices.within[link]
    lack, excess = max(prices.lower[link] - activity, 0.0), max(activity - prices.upper[link], 0.0)
    return (
        within * activity
        + (within - prices.below[link]) * lack
        + (prices.above[link] - within) * excess
    )


@routine
def _add_column(block: Block, j: int, row: int, value: float, cost: float, most: float) -> int:
    """A continuous one from zero to `most`, with one entry. Returns the new number of columns."""
    entry = block.start[j]
    if j >= MOST_COLUMNS or entry >= MOST_ENTRIES:
        return MOST_COLUMNS + 1
    block.cost[j], block.lower[j], block.upper[j], block.integer[j] = cost, 0.0, most, 0
    block.gap_lower[j] = block.gap_upper[j] = block.origin[j] = block.best[j] = 0.0
    block.entry_row[entry], block.entry_value[entry], block.start[j + 1] = row, value, entry + 1
    return j + 1


@routine
def _add_kinks(
    block: Block, size: int, i: int, prices: Prices, link: int, activity: float
) -> tuple[int, float]:
    """A slack column for each side that the row can cross. Returns the size, and the slope here."""
    to_lower, to_upper = prices.lower[link] - activity, prices.upper[link] - activity
    below, above = prices.below[link], prices.above[link]
    within = prices.within[link] if to_lower < to_upper else above
    slope = below if to_lower > _NEAR else above if to_upper < -_NEAR else within
    least, most = block.row_least[i], block.row_most[i]
    for distance, before, after, lies_ahead in (
        (to_lower, below, within, to_lower > _NEAR),
        (to_upper, within, above, to_upper >= -_NEAR),
    ):
        if after > before and lies_ahead and most > distance + _NEAR:
            side = block.row_upper[i] = min(block.row_upper[i], max(distance, 0.0))
            room = to_upper - side if distance < to_upper and above > within else np.inf
            size = _add_column(block, size, i, -1.0, after - slope, min(room, most - side))
    for distance, before, after, lies_behind in (
        (to_upper, within, above, to_upper < -_NEAR),
        (to_lower, below, within, to_lower <= _NEAR),
    ):
        if after > before and lies_behind and least < distance - _NEAR:
            side = block.row_lower[i] = max(block.row_lower[i], min(distance, 0.0))
            room = side - to_lower if distance > to_lower and within > below else np.inf
            size = _add_column(block, size, i, 1.0, slope - before, min(room, side - least))
    return size, slope


@routine
def price_block(
    model: Model, point: Point, prices: Prices, block: Block, size: int, rows: int
) -> int:
    """Put the prices into a block that is loaded. Returns its new size, or -1 if it does not fit.

    A linking row stays in the block only if several values of its activity lie around a side.
    A violated row of the unit's own may get no worse, and earns a reward as far as it is mended.
    """
    columns, links, only, slopes = size, block.row_open_below, block.row_link, block.row_least
    for i in range(rows):
        links[i], only[i] = prices.link[block.row[i]], _NONE
        block.row_least[i] = block.row_most[i] = 0.0
    for j in range(columns):
        lower, upper = block.lower[j], block.upper[j]
        for entry in range(block.start[j], block.start[j + 1]):
            i, value = block.entry_row[entry], block.entry_value[entry]
            if links[i] >= 0 and value:
                block.row_least[i] += min(value * lower, value * upper)
                block.row_most[i] += max(value * lower, value * upper)
                only[i] = j if only[i] == _NONE else _SEVERAL
    for i in range(rows):
        row, link, j, slope = block.row[i], links[i], only[i], 0.0
        activity = point.activity[row]
        if link < 0:
            lack, excess = model.row_lower[row] - activity, activity - model.row_upper[row]
            if max(lack, excess) > ABSOLUTE / 2:
                sign = -1.0 if lack > 0 else 1.0
                size = _add_column(block, size, i, sign, -prices.urgency[row], max(lack, excess))
                if lack > 0:  # the column takes up the distance to the near side
                    block.row_upper[i] = model.row_upper[row] - model.row_lower[row]
                else:
                    block.row_lower[i] = model.row_lower[row] - model.row_upper[row]
        elif j >= 0 and block.integer[j] and block.upper[j] - block.lower[j] == 1:
            step = block.row_least[i] + block.row_most[i]  # one of them is zero
            slope = (
                _cost_at(prices, link, activity + step) - _cost_at(prices, link, activity)
            ) / step
        else:
            size, slope = _add_kinks(block, size, i, prices, link, activity)
        slopes[i] = slope
    for j in range(columns):
        if block.integer[j] and prices.noise:
            block.cost[j] += prices.noise * (np.random.random() - 0.5)
        for entry in range(block.start[j], block.start[j + 1]):
            block.cost[j] += slopes[block.entry_row[entry]] * block.entry_value[entry]
    return size if size <= MOST_COLUMNS else -1
