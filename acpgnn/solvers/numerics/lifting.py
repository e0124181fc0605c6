"""Tie a capacity row to the switch of its columns. The solutions stay, and the LP gets tighter."""

from dataclasses import replace

import numpy as np

from acpgnn.model.arrays import INTEGER, Ints
from acpgnn.solvers.base import Milp


def with_switched_capacities(milp: Milp) -> Milp:
    """Where one binary y opens every column of a row `a x <= b`, write `a x <= b y`.

    Solvers find this as a cut, but their presolve does not, and so neither would our LP.
    Returns `milp` itself if there is no such row.
    """
    row, count = milp.entry_row, len(milp.row_lower)
    alive = ((milp.lower != 0) | (milp.upper != 0))[milp.entry_column]
    switch = _switches(milp)[milp.entry_column[alive]]
    least, most = np.full(count, len(milp.cost)), np.full(count, -1)
    np.minimum.at(least, row[alive], switch)
    np.maximum.at(most, row[alive], switch)
    capacity = (milp.row_lower == -np.inf) & (milp.row_upper > 0) & (milp.row_upper < np.inf)
    rows = np.flatnonzero(capacity & (least == most) & (most >= 0))
    if len(rows) == 0:
        return milp
    columns = np.concatenate([milp.entry_column, most[rows]])
    entry_row = np.concatenate([row, rows]).astype(np.int32)
    order = np.lexsort((entry_row, columns))
    row_upper = milp.row_upper.copy()
    row_upper[rows] = 0
    return replace(
        milp,
        column_start=np.searchsorted(columns[order], np.arange(len(milp.cost) + 1)).astype(
            np.int32
        ),
        entry_row=entry_row[order],
        entry_value=np.concatenate([milp.entry_value, -milp.row_upper[rows]])[order],
        row_upper=row_upper,
    )


def _switches(milp: Milp) -> Ints:
    """For each column x >= 0, a binary y with a row `x <= M y`, or -1. No switch has one itself."""
    row, column = milp.entry_row, milp.entry_column
    at_most = (milp.row_lower == -np.inf) & (milp.row_upper == 0)
    at_least = (milp.row_lower == 0) & (milp.row_upper == np.inf)
    pair = (np.bincount(row, minlength=len(at_most)) == 2) & (at_most | at_least)
    rises = (milp.entry_value > 0) == at_most[row]
    binary = (milp.kind == INTEGER) & (milp.lower == 0) & (milp.upper == 1)
    opener = np.full(len(pair), -1, np.int32)
    opens = pair[row] & ~rises & binary[column]
    opener[row[opens]] = column[opens]
    opened = rises & (opener[row] >= 0) & (milp.lower == 0)[column]
    switch = np.full(len(milp.cost), -1, np.int32)
    switch[column[opened]] = opener[row[opened]]
    switch[switch[switch >= 0]] = -1
    return switch
