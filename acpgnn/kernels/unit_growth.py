"""Growth of a priced block: inside one unit, or inside several that meet in linking rows."""

import numpy as np

from acpgnn.kernels.compiled import routine
from acpgnn.kernels.model import Model
from acpgnn.kernels.point import Point, Scratch
from acpgnn.kernels.prices import Prices
from acpgnn.kernels.weighted_growth import Frontier, Shape, grow_into
from acpgnn.model.arrays import Flags, Floats, Ints, Singles
from acpgnn.model.tolerance import ABSOLUTE

_WINDOW = 128  # entries of a row that are read to choose one of its variables
_TRIES = 8


@routine
def _choose_in_row(
    model: Model, x: Floats, lengths: Singles, allowed: Flags, row: int, direction: float
) -> tuple[int, int]:
    """By its chance, a variable that can move the row in `direction`, or in any if that is zero.

    Returns it or -1, and how many entries it has read.
    """
    begin = model.row_start[row]
    length = model.row_start[row + 1] - begin
    position, chosen, total, read = np.random.randint(max(length, 1)), -1, 0.0, 0
    while read < length and (read < _WINDOW or chosen < 0):
        entry = begin + position + read - length * (position + read >= length)
        column, way = model.row_column[entry], direction * model.row_value[entry]
        read += 1
        is_stuck = (
            x[column] >= model.upper[column]
            if way > 0
            else way < 0 and x[column] <= model.lower[column]
        )
        if allowed[column] and not is_stuck:
            odds = 1 / lengths[column] ** 2
            total += odds
            chosen = column if np.random.random() * total <= odds else chosen
    return chosen, read


@routine
def seed_in_broken_row(
    model: Model, point: Point, prices: Prices, lengths: Singles, allowed: Flags
) -> int:
    """For the sweep's share of such blocks, a variable that can mend a violated row; or else -1."""
    for _ in range(
        _TRIES if len(prices.broken) and np.random.random() < prices.broken_share else 0
    ):
        row = prices.broken[np.random.randint(len(prices.broken))]
        link, activity = prices.link[row], point.activity[row]
        lack = (prices.lower[link] if link >= 0 else model.row_lower[row]) - activity
        excess = activity - (prices.upper[link] if link >= 0 else model.row_upper[row])
        if max(lack, excess) > ABSOLUTE:
            return _choose_in_row(model, point.x, lengths, allowed, row, lack - excess)[0]
    return -1


@routine
def _partner(
    model: Model, point: Point, prices: Prices, lengths: Singles, allowed: Flags, block: Ints
) -> tuple[int, int]:
    """A variable of another unit that meets the block in a linking row, and the entries read."""
    read = 0
    for _ in range(_TRIES):
        column = block[np.random.randint(len(block))]
        other = block[np.random.randint(len(block))]
        column = other if lengths[other] < lengths[column] else column
        row, met = -1, 0
        for each in model.column_row[model.column_start[column] : model.column_start[column + 1]]:
            if prices.link[each] >= 0:
                met += 1
                row = each if np.random.randint(met) == 0 else row
        if row >= 0:
            seed, entries = _choose_in_row(model, point.x, lengths, allowed, row, 0.0)
            read += entries + len(block) // 4
            is_new = seed >= 0
            for taken in block:
                is_new = (
                    is_new
                    and taken != seed
                    and (prices.unit[taken] != prices.unit[seed] or prices.unit[seed] < 0)
                )
            if is_new:
                return seed, read
    return -1, read


@routine
def _companion(model: Model, x: Floats, prices: Prices, link: int) -> int:
    """Of a few of the linking row's companions, the one that could gain most; or -1."""
    if link < 0:
        return -1
    first, chosen, most = prices.companion_start[link], -1, -1.0
    count = prices.companion_start[link + 1] - first
    for _ in range(min(count, _TRIES)):
        column = prices.companions[first + np.random.randint(count)]
        cost = (
            model.cost[column]
            + prices.within[link] * model.column_value[model.column_start[column]]
        )
        room = x[column] - model.lower[column] if cost > 0 else model.upper[column] - x[column]
        gain = abs(cost) * room if cost else 0.0
        chosen, most = (column, gain) if gain > most else (chosen, most)
    return chosen


@routine
def grow_units(
    model: Model,
    point: Point,
    prices: Prices,
    scratch: Scratch,
    frontier: Frontier,
    lengths: Singles,
    seed: int,
    allowed: Flags,
    size: int,
    shape: Shape,
) -> tuple[int, int]:
    """As `grow_into`, from one seed. The block also gets the companions of its linking rows."""
    block, count, read = frontier.block, 0, 0
    while seed >= 0:
        block[count] = seed
        rest = Frontier(block[count:], frontier.distance, frontier.column, frontier.opened)
        part = min(prices.part, size - count)
        found, entries = grow_into(
            model, scratch, rest, lengths, block[count : count + 1], allowed, part, shape
        )
        count, read, seed = count + found, read + entries, -1
        if found and 2 * (size - count) > count / (1 + count // prices.part):
            seed, entries = _partner(model, point, prices, lengths, allowed, block[:count])
            read += entries
    grown = count
    for column in block[:grown]:
        scratch.column_mark[column] = 0
    for column in block[:grown]:
        for row in model.column_row[model.column_start[column] : model.column_start[column + 1]]:
            companion = _companion(model, point.x, prices, prices.link[row])
            is_free = companion >= 0 and allowed[companion] and scratch.column_mark[companion] < 0
            if is_free and count < len(block):
                scratch.column_mark[companion], block[count] = 0, companion
                count += 1
    for column in block[:count]:
        scratch.column_mark[column] = -1
    return count, read
