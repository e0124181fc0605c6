"""Whether a floating-point solver's proof can be believed, by the numbers that it was given."""

import numpy as np

from acpgnn.solvers.base import NumericalRisk
from acpgnn.solvers.numerics.scaling import Scaled, extremes, size_range

# Past the first level one solver's word is not enough, and past the second no solver's is. Of 3,000
# of the tests' hard models, HiGHS or SCIP alone erred on 1 of 586 between the levels, and both at
# once on 1 of 814 beyond them. The spreads are cautious, since false bounds on small big-M
# schedules began at M = 1e6 under a slightly different scaling.
_ROW_SPREAD = (2e5, 5e7)
_COST_SPREAD = (1e9, 1e12)
_MAGNITUDE = (1e8, 1e11)


def measures(form: Scaled) -> tuple[float, float, float]:
    """The spread within a row, that of the costs, and the largest side or bound."""
    milp = form.milp
    sizes, row, count = np.abs(milp.entry_value), milp.entry_row, len(milp.row_lower)
    least, most = extremes(sizes, row, count)
    # Scaling the other columns hides a big M, but an integer's tolerance still opens its row.
    unscaled = sizes / np.broadcast_to(form.column_scale, milp.cost.shape)[milp.entry_column]
    big_m = (unscaled / extremes(unscaled, row, count)[0][row])[milp.integer[milp.entry_column]]
    spread = max((most / least).max(initial=1), big_m.max(initial=1))
    cheapest, dearest = size_range(milp.cost)
    sides = (milp.row_lower / least, milp.row_upper / least, milp.lower, milp.upper)
    return float(spread), dearest / cheapest, size_range(*sides)[1]


def risk_of(form: Scaled) -> NumericalRisk | None:
    row_spread, cost_spread, magnitude = measures(form)
    causes = (
        (row_spread, _ROW_SPREAD, "the coefficients of one row differ by a factor of"),
        (cost_spread, _COST_SPREAD, "the costs differ by a factor of"),
        (magnitude, _MAGNITUDE, "bounds or sides reach"),
    )
    for severe in (True, False):
        for measure, levels, words in causes:
            if measure > levels[severe]:
                return NumericalRisk(f"{words} {measure:.0e}", severe)
    return None
