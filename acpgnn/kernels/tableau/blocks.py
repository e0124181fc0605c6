"""One block, from its columns to their new values."""

from typing import NamedTuple

import numpy as np

from acpgnn.kernels.compiled import in_place_kernel, routine
from acpgnn.kernels.model import Model
from acpgnn.kernels.point import Point
from acpgnn.kernels.prices import Prices, price_block
from acpgnn.kernels.tableau.branching import count_fractional, search
from acpgnn.kernels.tableau.building import fill_cells, number_component, padded, scale_component
from acpgnn.kernels.tableau.reduction import link_components, load_block, reduce_block
from acpgnn.kernels.tableau.simplex import solve_lp
from acpgnn.kernels.tableau.space import (
    DOUBTS,
    FINISHED,
    TOO_LARGE,
    UNFINISHED,
    WORK,
    Block,
    Tableau,
)
from acpgnn.model.arrays import Floats, Ints

_MARGIN = 1e-8  # of the largest cost: a smaller gain may be the tolerances' own


class Root(NamedTuple):
    """A component on the tableau, with its LP solved."""

    width: int  # 0 if there is none
    height: int
    unit: float  # of the tableau's costs
    margin: float  # the least gain that counts


class Opened(NamedTuple):
    """A block whose largest component is on the tableau, and is still to be searched."""

    ending: int  # so far
    live: int  # how many columns can move
    root: Root
    gap: float  # what the LP gains, in all components that are still to be searched
    fractional: int  # columns, likewise


@routine
def _gains_of(block: Block, root: int) -> tuple[float, float, int]:
    """The most that a component could gain, the least gain that its costs allow, and its size."""
    most, least, size, j = 0.0, 1 - 1e-6, 0, root
    while j >= 0:
        cost = block.cost[j]
        if cost:
            most += max(-cost * block.lower[j], -cost * block.upper[j])
            least *= block.integer[j] and cost == np.rint(cost)
        size, j = size + 1, block.following[j]
    return most, least, size


@routine
def _list_components(block: Block, live: int) -> int:
    """Those that could gain, into `block.component`, with the largest last. Returns how many."""
    count = largest = 0
    for root in block.live[:live]:
        most, _, size = _gains_of(block, root) if block.parent[root] == root else (0.0, 0.0, 0)
        if most > 0:
            block.component[count] = root
            if size < largest:
                block.component[count], block.component[count - 1] = (
                    block.component[count - 1],
                    root,
                )
            count, largest = count + 1, max(largest, size)
    return count


@routine
def least_gain(block: Block, root: int, unit: float) -> float:
    """That counts, in a component whose costs have this unit."""
    return max(_gains_of(block, root)[1], _MARGIN * unit)


@in_place_kernel
def cut_out(
    model: Model,
    point: Point,
    row_mark: Ints,
    columns: Ints,
    block: Block,
    tally: Floats,
    noise: float,
    prices: Prices,
) -> tuple[int, int]:
    """Returns how many columns can move, or -1 if it is too large; and how many components gain."""
    rows = load_block(model, point, row_mark, columns, block)
    size = len(columns)
    if rows >= 0 and len(prices.link):
        size = price_block(model, point, prices, block, size, rows)
        tally[WORK] += 6 * block.start[len(columns)] + 10 * rows
    if min(rows, size) < 0:
        return -1, 0
    for j in range(len(columns) if noise else 0):
        if block.integer[j]:
            block.cost[j] *= np.exp(noise * np.random.standard_normal())
    live, entries = reduce_block(block, size, rows)
    link_components(block, live, rows)
    tally[WORK] += 20 * size + 12 * (block.start[size] + entries)
    return live, _list_components(block, live)


@in_place_kernel
def search_root(block: Block, tableau: Tableau, root: Root, until: float) -> int:
    """Until the tally's work has got so far. Returns how the search has ended."""
    doubts = tableau.tally[DOUBTS]
    if root.width:
        search(block, tableau, root.width, root.height, root.unit, root.margin, until)
    return UNFINISHED if tableau.tally[DOUBTS] > doubts else FINISHED


@in_place_kernel
def open_block(
    model: Model,
    point: Point,
    row_mark: Ints,
    columns: Ints,
    block: Block,
    tableau: Tableau,
    until: float,
    noise: float,
    prices: Prices,
    searches: bool,
) -> Opened:
    """Reduce a block and solve its LP. If it `searches`, it ends all components but the largest."""
    tally, root = tableau.tally, Root(0, 0, 1.0, 0.0)
    live, components = cut_out(model, point, row_mark, columns, block, tally, noise, prices)
    if live < 0:
        return Opened(TOO_LARGE, 0, root, 0.0, 0)
    ending, doubts, gap, fractional = FINISHED, tally[DOUBTS], 0.0, 0
    for first in block.component[:components]:
        if searches:
            search_root(block, tableau, root, until)
            gap, fractional = 0.0, 0
        width, height = number_component(block, first, tableau)
        if height < 0:
            ending, root = TOO_LARGE, Root(0, 0, 1.0, 0.0)
            continue
        unit = scale_component(block, tableau, width, height)
        fill_cells(block, tableau, width, height, unit)
        margin = least_gain(block, first, unit)
        gain = -unit * solve_lp(tableau, width, height, padded(width), -margin / unit, until)
        root = Root(width, height, unit, margin)
        if gain > margin:
            gap += gain
            fractional += count_fractional(tableau, width, height)
    ending = max(ending, UNFINISHED if tally[DOUBTS] > doubts else FINISHED)
    return Opened(ending, live, root, gap, fractional)


@in_place_kernel
def solve_block(
    model: Model,
    point: Point,
    row_mark: Ints,
    columns: Ints,
    block: Block,
    tableau: Tableau,
    budget: float,
    noise: float,
    prices: Prices,
) -> int:
    """Look for cheaper values of `columns`, with all others as they are in the feasible `point`.

    They are then `block.origin + block.best`: a suggestion, which is still to be checked. It adds
    about `budget` to the tally's work at most. With `noise`, each integer's cost is first
    multiplied by a log-normal factor of that spread. Returns how the search has ended.
    """
    until = tableau.tally[WORK] + budget
    opened = open_block(model, point, row_mark, columns, block, tableau, until, noise, prices, True)
    return max(opened.ending, search_root(block, tableau, opened.root, until))
