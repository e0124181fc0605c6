"""Semi-continuous columns as plain ones, each with an integer switch.

HiGHS caps such a column at 1e5, and neither it nor SCIP takes a negative one.
"""

from dataclasses import replace

import numpy as np

from acpgnn.model.arrays import INTEGER, SEMI_CONTINUOUS
from acpgnn.solvers.base import Milp, Task

_WIDEST = 1024.0  # a switch at a solver's tolerance of 1e-6 then opens 0.1% of the least value


def with_switches(task: Task) -> Task:
    """Tie each such x to a new last column s by `near * s <= |x| <= far * s`.

    Where the bounds are far apart, `far` is less than the outer one, and s counts on from 1. The
    ranges for s = 1, 2, ... overlap, so they cover every value from `near` up without a big M.
    """
    milp = task.milp
    semi = np.flatnonzero(milp.kind >= SEMI_CONTINUOUS)
    if len(semi) == 0:
        return task
    sign = np.where(milp.lower[semi] > 0, 1.0, -1.0)
    near, outer = np.sort(np.abs([milp.lower[semi], milp.upper[semi]]), axis=0)
    far = np.minimum(outer, _WIDEST * near)

    count, columns = len(semi), len(milp.cost)
    new_rows = len(milp.row_lower) + np.arange(2 * count)
    switches = columns + np.arange(count)
    entry_column = np.concatenate([milp.entry_column, semi, semi, switches, switches])
    entry_row = np.concatenate([milp.entry_row, new_rows, new_rows])
    entry_value = np.concatenate([milp.entry_value, sign, sign, -near, -far])
    order = np.argsort(entry_column, kind="stable")
    lower = np.concatenate([milp.lower, np.zeros(count)])
    upper = np.concatenate([milp.upper, np.ceil(outer / far)])
    kind = np.concatenate([milp.kind & INTEGER, np.full(count, INTEGER, np.uint8)])
    lower[semi], upper[semi] = np.minimum(lower[semi], 0), np.maximum(upper[semi], 0)
    expanded = Milp(
        np.concatenate([milp.cost, np.zeros(count)]),
        lower,
        upper,
        kind,
        np.searchsorted(entry_column[order], np.arange(columns + count + 1)).astype(np.int32),
        entry_row[order].astype(np.int32),
        entry_value[order],
        np.concatenate([milp.row_lower, np.zeros(count), np.full(count, -np.inf)]),
        np.concatenate([milp.row_upper, np.full(count, np.inf), np.zeros(count)]),
    )
    start = task.start
    if start is not None:
        start = np.concatenate([start, np.ceil(np.abs(start[semi]) / far)])
    return replace(task, milp=expanded, start=start)
