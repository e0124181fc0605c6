"""Growth of a block along shortest paths, under any lengths for the variables."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from acpgnn.kernels.compiled import in_place_kernel, prefetch, routine
from acpgnn.kernels.model import Model
from acpgnn.kernels.point import Scratch
from acpgnn.model.arrays import Flags, Ints, Singles

# Each length is multiplied by one of these, so that no two blocks are the same.
_NOISE = np.exp([NormalDist(0, 0.4).inv_cdf((n + 0.5) / 256) for n in range(256)])
# So that dense models cost no more than sparse ones, a block reads at most this many entries for
# each of its variables, and of one row a window of this many for each.
_ENTRIES_PER_VARIABLE, _WINDOW_PER_VARIABLE = 200, 4
# The ranges of a varied block's two exponents. Late in a search on facility and network, either of
# a power of 0.6 and a conditioning of 0.5 to 1 gained two to three times as much as plain growth.
# Early on plain growth is faster, so both ranges include it.
_POWERS, _CONDITIONINGS = (0.5, 1.15), (-0.3, 1.0)
_EQUALITY_FACTOR = 0.15  # no variable of an equality can move alone
_QUEUED, _TAKEN = 0, 1


class Frontier(NamedTuple):
    """Work space: the block so far, a heap of its neighbours, and the rows that it has opened."""

    block: Ints
    distance: Singles
    column: Ints
    opened: Ints


class Shape(NamedTuple):
    """How a block follows the chances."""

    power: float  # of each chance
    conditioning: float  # how far it is taken as a share of its row's, some of which must answer
    cohesion: float  # a step costs this power of its row's length more, and less in an equality


def new_frontier(model: Model, size: int) -> Frontier:
    """For blocks of up to `size` variables."""
    most = min(len(model.row_value), (_ENTRIES_PER_VARIABLE + _WINDOW_PER_VARIABLE) * size) + 2
    return Frontier(
        np.empty(size, np.int32), np.empty(most, np.float32), *np.empty((2, most), np.int32)
    )


def grow_weighted(
    model: Model,
    scratch: Scratch,
    lengths: Singles,
    seeds: Ints,
    allowed: Flags,
    size: int,
    seed: int,
    varied: bool,
) -> Ints:
    """As `grow_into`, with work space of its own."""
    frontier = new_frontier(model, size)
    count = _seeded_growth(model, scratch, frontier, lengths, seeds, allowed, size, seed, varied)
    return frontier.block[:count]


@routine
def draw_shape(varied: bool, cohesive: bool) -> Shape:
    cohesion = np.random.random() if cohesive else 0.0
    if not varied:
        return Shape(1.0, 0.0, cohesion)
    power = np.random.uniform(*_POWERS)
    return Shape(power, max(np.random.uniform(*_CONDITIONINGS), 0.0), cohesion)


@routine
def _push(frontier: Frontier, count: int, distance: float, column: int) -> None:
    distances, columns, at = frontier.distance, frontier.column, count + 1  # the heap begins at 1
    while at > 1 and distances[at >> 1] > distance:
        distances[at], columns[at] = distances[at >> 1], columns[at >> 1]
        at >>= 1
    distances[at], columns[at] = distance, column


@routine
def _pop(frontier: Frontier, count: int) -> None:
    distances, columns, at = frontier.distance, frontier.column, 1
    distance, column = distances[count], columns[count]
    while 2 * at < count:
        child = 2 * at + (distances[np.uint64(2 * at + 1)] < distances[np.uint64(2 * at)])
        if distances[np.uint64(child)] >= distance:
            break
        distances[at], columns[at] = distances[child], columns[child]
        at = child
    distances[at], columns[at] = distance, column


@routine
def grow_into(
    model: Model,
    scratch: Scratch,
    frontier: Frontier,
    lengths: Singles,
    seeds: Ints,
    allowed: Flags,
    size: int,
    shape: Shape,
) -> tuple[int, int]:
    """The `size` allowed variables nearest to the first seed, nearest first, into `frontier.block`.

    Two variables are neighbours if they share a row, and stepping onto one costs its length.
    Further seeds are taken when growth runs dry. Returns how many it found, and entries it read.

    One over a length is a chance.
    """
    power, conditioning, cohesion = shape
    draw = np.uint64(np.random.randint(2**62))
    count, queued, opened, used, budget = 0, 0, 0, 0, _ENTRIES_PER_VARIABLE * size
    while count < size and (queued or used < len(seeds)):
        if queued:
            distance, column = float(frontier.distance[1]), frontier.column[1]
            _pop(frontier, queued)
            queued -= 1
            if scratch.column_mark[column] == _TAKEN:
                continue
        else:
            distance, column, used = 0.0, seeds[used], used + 1
            if not allowed[column] or scratch.column_mark[column] >= 0:
                continue
        scratch.column_mark[column], frontier.block[count] = _TAKEN, column
        count += 1
        first = model.column_start[column]
        degree = model.column_start[column + 1] - first
        turn = np.int64(draw >> np.uint64(32)) * degree >> 32
        for step in range(turn, turn + degree):
            row = model.column_row[first + step - degree * (step >= degree)]
            if budget <= 0:
                break
            if scratch.row_mark[row] >= 0:
                continue
            if model.row_lower[row] == -np.inf and model.row_upper[row] == np.inf:
                continue  # it ties nothing, as a linking row that has a price
            scratch.row_mark[row], frontier.opened[opened] = 0, row
            opened += 1
            begin = model.row_start[row]
            length = model.row_start[row + 1] - begin
            window = min(length, _WINDOW_PER_VARIABLE * size)
            position = np.random.randint(length) if window < length else 0
            budget -= window
            rivals, looseness = 0.0, 1.0
            for at in range(position, position + window if conditioning else 0):
                other = model.row_column[begin + at - length * (at >= length)]
                rivals += (other != column) / lengths[other]
            factor = rivals**conditioning if conditioning else 1.0
            if cohesion:
                tight = _EQUALITY_FACTOR if model.row_lower[row] == model.row_upper[row] else 1.0
                looseness = (tight * length) ** cohesion
            # Where a length is the same from any side, the first path to it is the shortest.
            fresh_below = _TAKEN if conditioning or cohesion else _QUEUED
            for at in range(position, position + window):
                other = model.row_column[begin + at - length * (at >= length)]
                if scratch.column_mark[other] < fresh_below and allowed[other]:
                    scratch.column_mark[other] = _QUEUED
                    prefetch(model.column_start, other)
                    cost = max(factor * lengths[other], 1.0)
                    draw = draw * np.uint64(6364136223846793005) + np.uint64(1)
                    cost = (cost if power == 1 else cost**power) * _NOISE[draw >> np.uint64(56)]
                    _push(frontier, queued, distance + looseness * cost, other)
                    queued += 1
    for column in frontier.block[:count]:
        scratch.column_mark[column] = -1
    for column in frontier.column[1 : queued + 1]:
        scratch.column_mark[column] = -1
    for row in frontier.opened[:opened]:
        scratch.row_mark[row] = -1
    return count, _ENTRIES_PER_VARIABLE * size - budget


@in_place_kernel
def _seeded_growth(
    model: Model,
    scratch: Scratch,
    frontier: Frontier,
    lengths: Singles,
    seeds: Ints,
    allowed: Flags,
    size: int,
    seed: int,
    varied: bool,
) -> int:
    np.random.seed(seed)
    shape = draw_shape(varied, False)
    return grow_into(model, scratch, frontier, lengths, seeds, allowed, size, shape)[0]
