"""Whether a floating-point solver's proof can be believed, by the numbers that it was given."""

import numpy as np

from acpgnn.solvers.base import Doubt, Milp
from acpgnn.solvers.numerics.scaling import extremes, size_range

# From the first level on one solver's word is not enough, and from the second no solver's is.
_ROW_SPREAD = (1e6, 1e9)
_COST_SPREAD = (1e9, 1e12)
_MAGNITUDE = (1e8, 1e11)


def measures(milp: Milp) -> tuple[float, float, float]:
    least, most = extremes(np.abs(milp.entry_value), milp.entry_row, len(milp.row_lower))
    cheapest, dearest = size_range(milp.cost)
    sides = (milp.row_lower / least, milp.row_upper / least, milp.lower, milp.upper)
    return float((most / least).max(initial=1)), dearest / cheapest, size_range(*sides)[1]


def doubt_about(milp: Milp) -> Doubt | None:
    row_spread, cost_spread, magnitude = measures(milp)
    causes = (
        (row_spread, _ROW_SPREAD, "the coefficients of one row differ by a factor of"),
        (cost_spread, _COST_SPREAD, "the costs differ by a factor of"),
        (magnitude, _MAGNITUDE, "bounds or sides reach"),
    )
    for grave in (True, False):
        for measure, levels, words in causes:
            if measure > levels[grave]:
                return Doubt(f"even after scaling, {words} {measure:.0e}", grave)
    return None
