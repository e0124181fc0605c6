"""The model's own partition: units of variables, and the linking rows that tie units together."""

from typing import NamedTuple

import numpy as np

from acpgnn.kernels.compiled import in_place_kernel
from acpgnn.kernels.model import Model
from acpgnn.kernels.point import root_of
from acpgnn.model.arrays import Flags, Ints

_LENGTH_STEP = 1.2  # rows whose lengths differ by less than this factor join together
_LARGEST_UNIT = 0.3  # of the variables
_FEW_LINKS, _MOST_LINKS = 0.1, 0.3  # of the rows
_GAP = 4  # if few rows link and the next are this much longer, they belong to a higher level


class Units(NamedTuple):
    number: int
    of_column: Ints  # each column's unit, or -1 if it is fixed or only in a linking row
    linking: Ints  # the rows that span units


def find_units(model: Model) -> Units | None:
    """Find the units, or return None if the model has none.

    Rows join their variables, the shortest first, until few rows span the parts. Rows of about one
    length join together, so their order does not matter. Each such step reads the model once.
    """
    movable, degree = model.lower < model.upper, np.diff(model.column_start)
    shared = movable & (degree > 1)  # a variable in one row ties nothing
    lengths = np.diff(np.append(0, np.cumsum(shared[model.row_column]))[model.row_start])
    steps = (np.log(np.maximum(lengths, 1)) / np.log(_LENGTH_STEP)).astype(np.uint8)
    parent, size = np.arange(len(shared), dtype=np.int32), shared.astype(np.int32)
    spanning = np.flatnonzero(lengths > 1).astype(np.int32)
    rows, most, best, length = len(spanning), int(_LARGEST_UNIT * size.sum()), None, 0
    while len(spanning):
        shortest = spanning[steps[spanning] == steps[spanning].min()]
        length, before = lengths[shortest].max(), length
        if best is not None and len(spanning) <= _FEW_LINKS * rows and length >= _GAP * before:
            break
        if _join(model, shared, parent, size, shortest, most) > most:
            break
        spanning = spanning[: _keep_spanning(model, shared, parent, spanning)]
        best = parent.copy(), spanning.copy()
    if best is None or not 0 < len(best[1]) <= _MOST_LINKS * rows:
        return None
    roots, linking = best
    is_own = np.ones(len(lengths), bool)
    is_own[linking] = False
    _label(model, shared, roots, np.flatnonzero(is_own).astype(np.int32))
    is_root = roots == np.arange(len(roots))
    numbers = np.append(np.cumsum(is_root) - 1, -1).astype(np.int32)
    return Units(int(is_root.sum()), numbers[roots], linking)


@in_place_kernel
def _join(model: Model, shared: Flags, parent: Ints, size: Ints, rows: Ints, most: int) -> int:
    """Returns the size of the largest part that it has made. It gives up beyond `most`."""
    largest = 0
    for row in rows:
        first = -1
        for column in model.row_column[model.row_start[row] : model.row_start[row + 1]]:
            if shared[column]:
                root = root_of(parent, column)
                if first >= 0 and root != first:
                    parent[root] = first
                    size[first] += size[root]
                    largest = max(largest, size[first])
                first = root if first < 0 else first
        if largest > most:
            break
    return largest


@in_place_kernel
def _keep_spanning(model: Model, shared: Flags, parent: Ints, rows: Ints) -> int:
    """Moves the rows that span parts to the front, and returns their number."""
    count = 0
    for row in rows:
        first = -1
        for column in model.row_column[model.row_start[row] : model.row_start[row + 1]]:
            if shared[column]:
                root = root_of(parent, column)
                if first >= 0 and root != first:
                    rows[count] = row
                    count += 1
                    break
                first = root
    return count


@in_place_kernel
def _label(model: Model, shared: Flags, parent: Ints, own_rows: Ints) -> None:
    """Makes each parent a root, or -1. A variable in one row joins that row's unit."""
    for column in range(len(parent)):
        parent[column] = root_of(parent, column) if shared[column] else -1
    for row in own_rows:
        columns, root = model.row_column[model.row_start[row] : model.row_start[row + 1]], -1
        for column in columns:
            root = parent[column] if shared[column] else root
        for column in columns:
            if not shared[column] and model.lower[column] < model.upper[column]:
                root = column if root < 0 else root
                parent[column] = root
