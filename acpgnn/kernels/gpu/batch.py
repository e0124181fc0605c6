"""Many blocks in a few flat arrays, as the host writes them and the GPU reads them.

A block's `numbers` are its `TERMS`, and then for each component: its unit of cost and its least
gain, the `SLOT_FIELDS` for its columns and rows, the `COLUMN_FIELDS`, and its entries. Its
`indices` are for each component: the numbers of its columns, rows and entries, and each entry's
column and row. Its answer is its `RESULTS`, and then a step for each column of each component.
"""

from typing import NamedTuple

import numpy as np

from acpgnn.model.arrays import Floats, Ints

MOST_BLOCKS = 256
SHARED_NUMBERS = 3400  # doubles for one thread block, so that three fit on a 3090's multiprocessor
MOST_SLOTS = SHARED_NUMBERS // 6  # by `shared_need`
MOST_GPU_CELLS = 2**15  # one warp takes too long over a larger tableau

BUDGET, PATIENCE, SPENT, TERMS = range(4)
# The least and the most are a column's or a row's bounds in the block's own units.
LOWER, UPPER, TOLERANCE, UNIT, SCALE, LEAST, MOST, SLOT_FIELDS = range(8)
COST, GAP_LOWER, GAP_UPPER, COLUMN_FIELDS = range(4)
ENDING, GPU_WORK, RESULTS = range(3)
# Where a block begins in each array. Its work space is on the GPU alone.
IN_NUMBERS, IN_INDICES, IN_ANSWER, IN_SPACE, IN_FREED, PLACES = range(6)
_CAPACITY = 2**21  # of each array; the system gives memory only to the parts that blocks reach
MOST_SPACE = 2**23


class Batch(NamedTuple):
    blocks: Ints  # their number
    starts: Ints  # a row of places for each block, and one for the end
    numbers: Floats
    indices: Ints
    # These stay on the host.
    freed: Ints  # each block's columns
    moved: Ints  # the column of each step in the answer, or -1 for a priced row's slack
    origin: Floats  # and the value that the step is from


class Launch(NamedTuple):
    """What the GPU gets of a batch."""

    starts: Ints
    numbers: Floats
    indices: Ints


def new_batch() -> Batch:
    blocks, starts = np.zeros(1, np.int32), np.zeros((MOST_BLOCKS + 1) * PLACES, np.int32)
    numbers, origin = np.empty((2, _CAPACITY))
    indices, freed, moved = np.empty((3, _CAPACITY), np.int32)
    return Batch(blocks, starts, numbers, indices, freed, moved, origin)


def launch_of(batch: Batch) -> Launch:
    starts = batch.starts[: (batch.blocks[0] + 1) * PLACES]
    end = starts[-PLACES:]
    return Launch(starts, batch.numbers[: end[IN_NUMBERS]], batch.indices[: end[IN_INDICES]])


def span(batch: Batch, number: int, place: int) -> slice:
    return slice(*batch.starts[number * PLACES + place :: PLACES][:2])


def shared_need(columns: int, rows: int) -> int:
    """The doubles that a component keeps in shared memory even if its cells are not."""
    return 13 * columns + 6 * rows


def cell_count(columns: int, rows: int) -> int:
    """With an odd pitch, a row's cells lie in different banks of shared memory."""
    return columns * (rows | 1)


def trail_length(columns: int, rows: int) -> int:
    return 4 * (columns + rows) + 256
