"""Best-first growth of a block."""

import heapq

import numpy as np

from acpgnn.kernels.compiled import kernel
from acpgnn.kernels.model import Model
from acpgnn.kernels.point import Scratch
from acpgnn.model.arrays import INTEGER, Flags, Floats, Ints

_EQUALITY_FACTOR = 0.15  # no variable of an equality can move alone
_TIRING = 1.03  # keeps one long inequality from filling the block
_ROWS_PER_COLUMN = 200


@kernel
def grow_clusters(
    model: Model,
    scratch: Scratch,
    x: Floats,
    seeds: Ints,
    allowed: Flags,
    size: int,
    degree_power: float,
    seed: int,
) -> Ints:
    """Grow until the block has `size` allowed integers, or ten times as many variables in all."""
    np.random.seed(seed)
    block = np.empty(10 * size, np.int32)
    count, integers, used = 0, 0, 0
    opened = [0 for _ in range(0)]
    heap = [(0.0, 0, 0, 0) for _ in range(0)]  # looseness, row, next position, entries left
    while integers < size and count < len(block) and (heap or used < len(seeds)):
        if heap:
            looseness, row, position, left = heapq.heappop(heap)
            begin = model.row_start[row]
            length = model.row_start[row + 1] - begin
            column = model.row_column[begin + position % length]
            if model.row_lower[row] != model.row_upper[row]:
                looseness *= _TIRING
            if left > 1:
                heapq.heappush(heap, (looseness, row, position + 1, left - 1))
        else:
            column, used = seeds[used], used + 1
        if scratch.column_mark[column] >= 0 or not allowed[column]:
            continue
        scratch.column_mark[column], block[count] = 0, column
        count += 1
        integers += model.kind[column] & INTEGER
        first = model.column_start[column]
        degree = model.column_start[column + 1] - first
        # A variable in use has to move for anything near it to change.
        busy = degree**degree_power * np.random.uniform(1, 1.5) * (1 if x[column] == 0 else 0.7)
        turn = np.random.randint(max(degree, 1))
        for step in range(min(degree, _ROWS_PER_COLUMN)):
            row = int(np.int64(model.column_row[first + (turn + step) % degree]))
            if scratch.row_mark[row] < 0:
                scratch.row_mark[row] = 0
                opened.append(row)
                length = int(np.int64(model.row_start[row + 1] - model.row_start[row]))
                tight = _EQUALITY_FACTOR if model.row_lower[row] == model.row_upper[row] else 1.0
                heapq.heappush(
                    heap, (busy * tight * length, row, np.random.randint(length), length)
                )
    for i in range(count):
        scratch.column_mark[block[i]] = -1
    for row in opened:
        scratch.row_mark[row] = -1
    return block[:count]
