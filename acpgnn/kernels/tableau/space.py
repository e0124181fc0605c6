"""The arrays in which one thread solves one block after another."""

from typing import NamedTuple, get_type_hints

import numpy as np

from acpgnn.model.arrays import Floats, Ints

MOST_COLUMNS, MOST_ENTRIES = 4096, 2**17  # of a block before its reduction
MOST_CELLS = 2**20  # of a tableau; far beyond a core's own cache, a sparse simplex is faster
MOST_ROWS = 4096  # of a tableau
MOST_CHANGES = 2**15  # of bounds, on the way from the root to a node
_SLOTS = MOST_COLUMNS + MOST_ROWS + 16

# How a block ends: searched to the end; out of work or of precision; or not taken.
FINISHED, UNFINISHED, TOO_LARGE = 0, 1, 2
SECONDS_PER_WORK = 2e-9  # about, for a unit of counted work
# Places in `Tableau.tally`.
WORK, DOUBTS, NODES, REJECTED, OBJECTIVE = range(5)


class Block(NamedTuple):
    """A block's own problem. Rows and columns have numbers of their own."""

    cost: Floats
    lower: Floats
    upper: Floats
    gap_lower: Floats  # a semi-continuous column has no value strictly between these two
    gap_upper: Floats
    origin: Floats  # the incumbent, as it was read
    best: Floats  # the best step so far
    integer: Ints
    start: Ints
    live: Ints  # the columns that can move
    parent: Ints  # by union and find, of the components
    following: Ints  # the component's next column
    component: Ints  # the first columns of those that could gain
    entry_row: Ints
    entry_value: Floats
    row: Ints  # in the model
    row_lower: Floats
    row_upper: Floats
    row_least: Floats  # the finite terms of the least activity
    row_most: Floats
    row_open_below: Ints  # how many terms are not finite
    row_open_above: Ints
    row_link: Ints  # one of its columns, and later its row in the tableau


class Tableau(NamedTuple):
    """Each basic variable as a sum over the nonbasic ones. Variables are columns and rows.

    A *slot* is a place in the tableau: first its columns, and from its stride on its rows. A pivot
    exchanges the variables of two slots.
    """

    cells: Floats
    tally: Floats
    # By slot.
    variable: Ints
    value: Floats
    lower: Floats
    upper: Floats
    tolerance: Floats
    unit: Floats  # the distance between the variable's values, or 0 if it is continuous
    # By the tableau's column.
    reduced_cost: Floats
    may_rise: Floats  # 1 or 0
    may_fall: Floats  # -1 or 0
    rise_per_cost: Floats
    fall_per_cost: Floats
    steps_per_cost: Floats
    ratio: Floats
    candidate: Ints
    # By its row.
    weight: Floats
    touched: Ints
    factor: Floats
    row_size: Floats
    # By variable.
    slot: Ints  # or -1 once it is fixed for good
    source: Ints  # its column or row in the block
    scale: Floats  # what one of the tableau's units is in the block's
    own_cost: Floats
    gap_lower: Floats  # as the block's, in the tableau's units
    gap_upper: Floats
    point: Floats  # in the tableau's units
    step: Floats  # the same in the block's
    # The changes of bounds that lead to the node, and the nodes that are still open.
    trail_variable: Ints
    trail_lower: Floats
    trail_upper: Floats
    open_variable: Ints
    open_trail: Ints
    open_lower: Floats
    open_upper: Floats
    open_bound: Floats


def new_block() -> Block:
    return Block(*_arrays(Block, {"entry_": MOST_ENTRIES, "row": MOST_ENTRIES}))


def new_tableau() -> Tableau:
    lengths = {"cells": MOST_CELLS, "trail_": MOST_CHANGES, "open_": MOST_CHANGES}
    return Tableau(*_arrays(Tableau, lengths))


def _arrays(kind: type, lengths: dict[str, int]) -> list:
    """The system gives memory only to the parts that blocks reach."""
    arrays = []
    for name, hint in get_type_hints(kind).items():
        length = next((n for prefix, n in lengths.items() if name.startswith(prefix)), _SLOTS)
        array = np.zeros(length + 16, np.int32 if hint == Ints else float)
        arrays.append(array[-array.ctypes.data % 64 // array.itemsize :])  # at a cache line
    return arrays
