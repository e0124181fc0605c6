"""A solver's form of a model: with one more row, or as a `Problem` again."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from acpgnn.model.arrays import Floats
from acpgnn.model.problem import Problem
from acpgnn.solvers.base import Milp


def as_problem(milp: Milp, constant: float = 0.0) -> Problem:
    entries = (milp.entry_value, milp.entry_row, milp.column_start)
    return Problem(
        milp.cost, sp.csc_array(entries, shape=(len(milp.row_lower), len(milp.cost))),
        milp.row_lower, milp.row_upper, lower=milp.lower, upper=milp.upper,
        integrality=milp.kind, offset=constant,
    )  # fmt: skip


def with_row(milp: Milp, coefficients: Floats, upper: float) -> Milp:
    """With the further row `coefficients @ x <= upper`."""
    members = np.flatnonzero(coefficients)
    at = milp.column_start[members + 1]
    shift = np.cumsum(np.concatenate([[0], coefficients != 0]), dtype=np.int32)
    return replace(
        milp,
        column_start=milp.column_start + shift,
        entry_row=np.insert(milp.entry_row, at, len(milp.row_lower)),
        entry_value=np.insert(milp.entry_value, at, coefficients[members]),
        row_lower=np.append(milp.row_lower, -np.inf),
        row_upper=np.append(milp.row_upper, upper),
    )
