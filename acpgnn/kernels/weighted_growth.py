"""Growth of a block along shortest paths, under any lengths for the variables."""

import heapq

import numpy as np

from acpgnn.kernels.compiled import kernel
from acpgnn.kernels.model import Model
from acpgnn.kernels.point import Scratch
from acpgnn.model.arrays import Flags, Ints, Singles

_NOISE = 0.4  # the spread of each length's logarithm, so that no two blocks are the same
# So that dense models cost no more than sparse ones, a block reads at most this many entries for
# each of its variables, and of one row a window of this many for each.
_ENTRIES_PER_VARIABLE, _WINDOW_PER_VARIABLE = 200, 4
# The ranges of a varied block's two exponents. Late in a search on facility and network, either of
# a power of 0.6 and a conditioning of 0.5 to 1 gained two to three times as much as plain growth.
# Early on plain growth is faster, so both ranges include it.
_POWERS, _CONDITIONINGS = (0.5, 1.15), (-0.3, 1.0)
_QUEUED, _TAKEN = 0, 1


@kernel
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
    """The `size` allowed variables nearest to the first seed, nearest first.

    Two variables are neighbours if they share a row, and stepping onto one costs its length.
    Further seeds are taken when growth runs dry.

    One over a length is a chance. If `varied`, the block draws how far each chance is taken as a
    share of its row's, since some variable of a disturbed row must answer, and a power for it.
    """
    np.random.seed(seed)
    power = np.random.uniform(*_POWERS) if varied else 1.0
    conditioning = max(np.random.uniform(*_CONDITIONINGS), 0.0) if varied else 0.0
    block = np.empty(size, np.int32)
    heap = [(0.0, 0) for _ in range(0)]
    opened = [0 for _ in range(0)]
    count, used, budget = 0, 0, _ENTRIES_PER_VARIABLE * size
    while count < size and (heap or used < len(seeds)):
        if heap:
            distance, column = heapq.heappop(heap)
            if scratch.column_mark[column] == _TAKEN:
                continue
        else:
            distance, column, used = 0.0, int(np.int64(seeds[used])), used + 1
            if not allowed[column] or scratch.column_mark[column] >= 0:
                continue
        scratch.column_mark[column], block[count] = _TAKEN, column
        count += 1
        first = model.column_start[column]
        degree = model.column_start[column + 1] - first
        offset = np.random.randint(max(degree, 1))
        for step in range(degree):
            row = int(np.int64(model.column_row[first + (offset + step) % degree]))
            if budget <= 0:
                break
            if scratch.row_mark[row] >= 0:
                continue
            scratch.row_mark[row] = 0
            opened.append(row)
            begin = model.row_start[row]
            length = model.row_start[row + 1] - begin
            window = min(length, _WINDOW_PER_VARIABLE * size)
            position = np.random.randint(length) if window < length else 0
            budget -= window
            rivals = 0.0
            for at in range(position, position + window if conditioning else 0):
                other = int(np.int64(model.row_column[begin + at % length]))
                rivals += (other != column) / lengths[other]
            factor = rivals**conditioning
            for at in range(position, position + window):
                other = int(np.int64(model.row_column[begin + at % length]))
                # Without conditioning its length is the same from any side, and so the first path
                # to it is the shortest.
                mark = scratch.column_mark[other]
                if allowed[other] and mark < (_TAKEN if conditioning else _QUEUED):
                    scratch.column_mark[other] = _QUEUED
                    cost = max(factor * lengths[other], 1.0)
                    exponent = (power - 1) * np.log(cost) if varied else 0.0
                    noisy = cost * np.exp(exponent + _NOISE * np.random.standard_normal())
                    heapq.heappush(heap, (distance + noisy, other))
    for i in range(count):
        scratch.column_mark[block[i]] = -1
    for _, column in heap:
        scratch.column_mark[column] = -1
    for row in opened:
        scratch.row_mark[row] = -1
    return block[:count]
