"""What the chains look up about a model."""

from typing import NamedTuple

import numpy as np

from acpgnn.kernels.model import Model
from acpgnn.model.arrays import INTEGER, SEMI_CONTINUOUS, Flags, Ints

_MOST_TURNS = 16


class ChainIndex(NamedTuple):
    starts: Ints  # the columns that a chain may begin with, some several times
    frozen: Flags
    choice_row: Ints  # for each column, an exactly-one row that holds it, or -1
    loose_start: Ints  # for each row, the entries of its costly columns that are in no equality:
    loose: Ints  # these can give or take up slack on their own
    unit: float  # the mean size of a cost


def link(model: Model) -> ChainIndex:
    frozen = (model.lower == model.upper) | (model.kind >= SEMI_CONTINUOUS)
    count, column = len(model.row_lower), model.row_column
    row = np.repeat(np.arange(count, dtype=np.int32), np.diff(model.row_start))
    equality = model.row_lower == model.row_upper
    equalities_or_continuous = np.zeros(len(frozen), bool)
    equalities_or_continuous[column[equality[row]]] = True
    costly = ~frozen & (model.cost != 0)
    loose = np.flatnonzero((costly & ~equalities_or_continuous)[column]).astype(np.int32)

    binary = ~frozen & (model.kind == INTEGER) & (model.lower == 0) & (model.upper == 1)
    odd = ~binary[column] | (model.row_value != model.row_upper[row])
    choices = (equality & (np.bincount(row, odd, count) == 0))[row]
    choice_row = np.full(len(frozen), -1, np.int32)
    choice_row[column[choices]] = row[choices]
    # Columns in many rows tend to be the decisions, and those in few to follow from them.
    integers = np.flatnonzero(~frozen & (model.kind == INTEGER)).astype(np.int32)
    degree = np.diff(model.column_start)[integers]
    turns = degree / max(np.median(degree), 1) if len(integers) else degree
    return ChainIndex(
        np.repeat(integers, np.clip(turns, 1, _MOST_TURNS).astype(int)),
        frozen,
        choice_row,
        np.searchsorted(loose, model.row_start).astype(np.int32),
        loose,
        float(np.abs(model.cost[costly]).mean()) if costly.any() else 1.0,
    )
