"""Many small blocks in one call, grown, solved, checked and merged. Threads run it side by side."""

from typing import NamedTuple

import numpy as np

from acpgnn.kernels.compiled import in_place_kernel, routine
from acpgnn.kernels.model import Model
from acpgnn.kernels.point import Changes, Point, Scratch, merge_with, new_changes, new_scratch
from acpgnn.kernels.prices import NO_PRICES, Prices
from acpgnn.kernels.scores import (
    GROWN,
    SEEDED,
    Scores,
    conclude,
    new_notes,
    relaxed_is_worth,
    remember,
    worth,
)
from acpgnn.kernels.spin_lock import acquire, release
from acpgnn.kernels.tableau.blocks import open_block, search_root
from acpgnn.kernels.tableau.space import (
    FINISHED,
    MOST_COLUMNS,
    MOST_ENTRIES,
    TOO_LARGE,
    WORK,
    Block,
    Tableau,
    new_block,
    new_tableau,
)
from acpgnn.kernels.unit_growth import grow_units, seed_in_broken_row
from acpgnn.kernels.weighted_growth import Frontier, draw_shape, grow_into, new_frontier
from acpgnn.model.arrays import Flags, Floats, Ints, Singles

LOCK, MOVES, TICK = range(3)  # places in `Walk.counters`
_CANDIDATE_WORK = 5e4  # for Python to draw one
_LONGEST_SCAN = 50  # variables that the search for a seed may pass, for each of its block's


class Walk(NamedTuple):
    """A feasible point that several threads change. They read it freely, and merge under the lock.

    A block that is read during a merge is merely a poor one: its answer is checked like any other.
    """

    point: Point
    counters: Ints  # the lock, the length of `moved`, and the number of blocks so far
    moved: Ints  # the columns that have changed since the walk was last read out
    has_moved: Flags
    freed_at: Ints  # each column's last block
    prices: Prices  # with any, the point need not be feasible


class Workspace(NamedTuple):
    """One thread's."""

    scratch: Scratch
    frontier: Frontier
    block: Block
    tableau: Tableau
    changes: Changes
    notes: Floats  # on the block that is being scored
    cursor: Ints  # the last seed's place in the region


class Growth(NamedTuple):
    lengths: Singles
    allowed: Flags
    region: Ints  # the variables that can be seeds
    mean_odds: float  # of a variable to be a seed
    varied: bool


class Swept(NamedTuple):
    blocks: int
    freed: int
    gaining: int
    finished: int
    too_large: int  # the size of the last block, if it was
    gain: float
    work: float
    branching: float = 0.0  # the part of the work that came after the blocks' LPs
    gpu_blocks: int = 0  # those of the blocks that a GPU took
    gpu_work: float = 0.0  # its work on them, which is in no other figure


def new_walk(point: Point, prices: Prices = NO_PRICES) -> Walk:
    count = len(point.x)
    return Walk(
        Point(*(array.copy() for array in point)), np.zeros(3, np.int32), np.empty(count, np.int32),
        np.zeros(count, bool), np.full(count, -(2**30), np.int32), prices,
    )  # fmt: skip


def new_workspace(model: Model, cursor: int) -> Workspace:
    return Workspace(
        new_scratch(model), new_frontier(model, MOST_COLUMNS), new_block(), new_tableau(),
        new_changes(MOST_COLUMNS, MOST_ENTRIES), new_notes(), np.array([cursor], np.int32),
    )  # fmt: skip


@routine
def _next_seed(walk: Walk, growth: Growth, last: int, size: int) -> int:
    """By its odds among the variables that no recent block has freed.

    The search goes round the model about once for each covering, and so needs no sorting.
    """
    count, at = len(growth.region), last % len(growth.region)
    recent = walk.counters[TICK] - count // (2 * size)
    wanted = np.random.random() * growth.mean_odds * size
    for _ in range(min(_LONGEST_SCAN * size, count)):
        at = at + 1 if at + 1 < count else 0
        if walk.freed_at[growth.region[at]] <= recent:
            chance = 1 / growth.lengths[growth.region[at]]
            wanted -= chance if growth.varied else chance * chance
            if wanted <= 0:
                return at
    return np.random.randint(count)


@routine
def _grow(
    model: Model, walk: Walk, space: Workspace, growth: Growth, seeds: Ints, size: int
) -> tuple[int, int]:
    scratch, frontier, lengths, allowed = (
        space.scratch,
        space.frontier,
        growth.lengths,
        growth.allowed,
    )
    shape = draw_shape(growth.varied, True)
    if not len(walk.prices.link):
        return grow_into(model, scratch, frontier, lengths, seeds, allowed, size, shape)
    seed = seed_in_broken_row(model, walk.point, walk.prices, lengths, allowed)
    return grow_units(
        model, walk.point, walk.prices, scratch, frontier, lengths,
        seed if seed >= 0 else seeds[0], allowed, size, shape,
    )  # fmt: skip


@in_place_kernel
def next_block(
    model: Model, walk: Walk, space: Workspace, growth: Growth, scores: Scores, size: int
) -> int:
    """Grow one into the frontier. Returns its size, or 0 if the `scores` have dropped it."""
    notes, tally = space.notes, space.tableau.tally
    began, at = tally[WORK], _next_seed(walk, growth, space.cursor[0], size)
    space.cursor[0], seeds = at, growth.region[at : at + 1]
    tally[WORK] += 300 + 3 * size
    if worth(scores, notes, SEEDED, seeds, size, tally[WORK]):
        count, entries = _grow(model, walk, space, growth, seeds, size)
        tally[WORK] += 200 + 57 * count + 15 * entries
        columns = space.frontier.block[:count]
        walk.counters[TICK] += 1
        if count and worth(scores, notes, GROWN, columns, count, tally[WORK]):
            for column in columns:
                walk.freed_at[column] = walk.counters[TICK]
            return count
    conclude(scores, notes, 0.0, began, tally[WORK])
    return 0


@in_place_kernel
def merge_best(model: Model, walk: Walk, space: Workspace, columns: Ints, may_lose: bool) -> float:
    """The steps in `space.block`, through the usual check. Returns the gain."""
    block, changes, count = space.block, space.changes, 0
    for i in range(len(columns)):
        if block.best[i]:
            block.live[count], block.best[count] = columns[i], block.origin[i] + block.best[i]
            count += 1
    if count == 0:
        return 0.0
    may_lose |= len(walk.prices.link) > 0
    acquire(walk.counters)
    gain = merge_with(
        model, walk.point, space.scratch, changes, block.live[:count], block.best, may_lose
    )
    for column in block.live[:count]:
        if not walk.has_moved[column]:
            walk.has_moved[column], walk.moved[walk.counters[MOVES]] = True, column
            walk.counters[MOVES] += 1
    release(walk.counters)
    return gain


@in_place_kernel
def sweep(
    model: Model,
    walk: Walk,
    space: Workspace,
    growth: Growth,
    scores: Scores,
    size: int,
    budget: float,
    patience: float,
    most_work: float,
    noise: float,
    negligible: float,
    seed: int,
) -> Swept:
    """Blocks of `size` variables, each with `budget` for its search, until `most_work` is done.

    A block's branching also ends after `patience` times the work that came before it.
    It stops at a block that is too large, and leaves that in the frontier. With `noise` on the
    costs, the walk may get worse. A block that the `scores` drop does not count.
    """
    np.random.seed(seed)
    block, tableau, notes, tally = space.block, space.tableau, space.notes, space.tableau.tally
    tally[WORK] = gain = branching = 0.0
    blocks = freed = gaining = finished = too_large = 0
    while (tally[WORK] < most_work or not blocks) and not too_large:
        began = tally[WORK]
        count = next_block(model, walk, space, growth, scores, size)
        if not count:
            continue
        columns = space.frontier.block[:count]
        until, row_mark = tally[WORK] + budget, space.scratch.row_mark
        opened = open_block(
            model, walk.point, row_mark, columns, block, tableau, until, noise, walk.prices, True
        )
        relaxed, ending = tally[WORK], opened.ending
        goes_on = not opened.fractional or relaxed_is_worth(
            scores, notes, columns, block, opened, relaxed
        )
        if goes_on:
            until = min(until, relaxed + patience * (relaxed - began))
            ending = max(ending, search_root(block, tableau, opened.root, until))
        gained = merge_best(model, walk, space, columns, noise > 0)
        gain, gains = gain + gained, gained > negligible
        conclude(scores, notes, gained * gains, began, tally[WORK])
        remember(scores, columns, gains, (tally[WORK] - began) * goes_on)
        too_large = count if ending == TOO_LARGE else 0
        if goes_on or too_large:
            blocks, freed, finished = blocks + 1, freed + count, finished + (ending == FINISHED)
            gaining, branching = gaining + gains, branching + tally[WORK] - relaxed
    return Swept(blocks, freed, gaining, finished, too_large, gain, tally[WORK], branching, 0, 0.0)


@in_place_kernel
def judge(
    model: Model,
    point: Point,
    space: Workspace,
    scores: Scores,
    columns: Ints,
    budget: float,
    solving: float,
    seed: int,
    prices: Prices,
) -> bool:
    """Whether a given block is worth the work of `solving` it. Its LP may take `budget`."""
    np.random.seed(seed)
    block, tableau, notes, tally = space.block, space.tableau, space.notes, space.tableau.tally
    tally[WORK] = _CANDIDATE_WORK + 120 * len(columns)
    kept = worth(scores, notes, GROWN, columns, len(columns), tally[WORK])
    if kept and budget and len(columns) <= MOST_COLUMNS:
        until, row_mark = tally[WORK] + budget, space.scratch.row_mark
        opened = open_block(
            model, point, row_mark, columns, block, tableau, until, 0.0, prices, False
        )
        if opened.ending == FINISHED:
            kept = opened.gap > 0 and relaxed_is_worth(
                scores, notes, columns, block, opened, tally[WORK]
            )
            if not kept:
                remember(scores, columns, False, 0.0)
    conclude(scores, notes, 0.0, 0.0, tally[WORK] + kept * solving)
    return kept
