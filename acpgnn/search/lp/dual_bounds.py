"""Bounds by weak duality, which holds for any duals and so needs no convergence."""

from functools import cached_property

import numpy as np

from acpgnn.kernels.model import Model
from acpgnn.model.arrays import Floats
from acpgnn.model.tolerance import ROUNDING
from acpgnn.solvers.numerics.tightening import implied_bounds
from acpgnn.solvers.problems import with_row

_MARGIN = 1e-9  # by which duals are scaled back further, so that rounding leaves no wrong sign


class DualBounds:
    """For one thread at a time. `cutoff` is a solution's value, which bounds the costly columns."""

    def __init__(self, model: Model, cutoff: float = np.inf) -> None:
        self._model, self._cutoff = model, cutoff

    def priced(self, duals: Floats) -> tuple[Floats, float, float]:
        """Reduced costs, a lower bound, and the duals' value without its infinite terms.

        The least reduced cost of the wrong sign on an unbounded column would leave no bound. Then
        the columns get the bounds that the rows imply, and the duals shrink until the rest agree.
        """
        model = self._model
        duals = np.where(np.isfinite(_least(duals, model.row_lower, model.row_upper)), duals, 0.0)
        reduced, bound, value = _priced(model, duals, model.lower, model.upper)
        if bound == -np.inf:
            wrong = np.isinf(_least(reduced, *self._implied))
            cost = model.cost[wrong]
            factor = np.clip(cost / (cost - reduced[wrong] + 1e-300), 0, 1).min(initial=1)
            bound = _priced(model, (1 - _MARGIN) * factor * duals, *self._implied)[1]
        return reduced, bound, value

    @cached_property
    def _implied(self) -> tuple[Floats, Floats]:
        lp, cutoff = self._model.as_lp(), self._cutoff
        if cutoff < np.inf:  # with room for a solution that uses the feasibility rule's allowance
            lp = with_row(lp, lp.cost, cutoff + abs(cutoff) + 1)
        return implied_bounds(lp)


def bound_without_rows(model: Model) -> float:
    """The bound for duals of zero, without reading the matrix."""
    terms = _least(model.cost, model.lower, model.upper)
    return float(terms.sum() - ROUNDING * np.abs(terms).sum())


def _priced(
    model: Model, duals: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, float, float]:
    reduced = model.cost - model.transpose @ duals
    terms = np.concatenate(
        [_least(duals, model.row_lower, model.row_upper), _least(reduced, lower, upper)]
    )
    finite = terms[np.isfinite(terms)]
    # A reduced cost may be what is left of large terms, and their rounding counts at its bounds.
    sizes = abs(model.transpose) @ np.abs(duals) + np.abs(model.cost)
    reach = np.abs(np.nan_to_num([lower, upper], posinf=0, neginf=0)).max(axis=0)
    rounding = ROUNDING * np.abs(finite).sum() + 1e-15 * np.sum(sizes * reach)
    return reduced, float(terms.sum() - rounding), float(finite.sum())


def _least(factor: Floats, lower: Floats, upper: Floats) -> Floats:
    return factor * np.select([factor > 0, factor < 0], [lower, upper], 0.0)
