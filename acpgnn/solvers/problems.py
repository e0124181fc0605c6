"""From a solver's form of a model back to ours."""

import scipy.sparse as sp

from acpgnn.model.problem import Problem
from acpgnn.solvers.base import Milp


def as_problem(milp: Milp, constant: float = 0.0) -> Problem:
    entries = (milp.entry_value, milp.entry_row, milp.column_start)
    return Problem(
        milp.cost, sp.csc_array(entries, shape=(len(milp.row_lower), len(milp.cost))),
        milp.row_lower, milp.row_upper, lower=milp.lower, upper=milp.upper,
        integrality=milp.kind, offset=constant,
    )  # fmt: skip
