"""A solver's point, held against the model that it was meant for."""

from dataclasses import replace

import numpy as np

from acpgnn.model.arrays import SEMI_CONTINUOUS, Floats
from acpgnn.model.tolerance import ROUNDING, allowance
from acpgnn.solvers.base import Milp

_SHARE = 0.5  # of the rule; a block's surroundings may have used some already
_BOX = 100.0  # times the largest value or violation: room to repair, and an M that solvers take
_RAY = 2.0**20  # at this length a solver's absolute tolerance is near a float's last bit


def snapped(milp: Milp, x: Floats) -> Floats:
    """The nearest point that keeps the bounds and integrality."""
    inside = np.clip(np.where(milp.integer, np.rint(x), x), milp.lower, milp.upper)
    return np.where((milp.kind >= SEMI_CONTINUOUS) & (2 * np.abs(x) < np.abs(inside)), 0.0, inside)


def holds(milp: Milp, x: Floats, share: float = _SHARE) -> bool:
    excess, size = _excess(milp, x)
    return bool((excess <= share * allowance(size)).all())


def continuous_part(milp: Milp, x: Floats) -> Milp:
    """The LP that is left with the integers, and which columns are off, as in `x`."""
    fixed = milp.integer | ((milp.kind >= SEMI_CONTINUOUS) & (x == 0))
    lower, upper = np.where(fixed, x, milp.lower), np.where(fixed, x, milp.upper)
    return replace(milp, lower=lower, upper=upper, kind=np.zeros_like(milp.kind))


def boxed(milp: Milp, x: Floats) -> Milp:
    """The model near `x`. Every column then has bounds, from which each big M can be tightened."""
    reach = np.ceil(_BOX * max(1.0, np.abs(x).max(), _excess(milp, x)[0].max(initial=0)))
    centre = np.clip(x, milp.lower, milp.upper)
    lower, upper = np.maximum(milp.lower, centre - reach), np.minimum(milp.upper, centre + reach)
    return replace(milp, lower=lower, upper=upper)


def directions(milp: Milp) -> Milp:
    """The LP of the directions in which a solution can move for ever, cut off at a box."""
    return replace(
        milp,
        lower=np.where(np.isfinite(milp.lower), 0.0, -_RAY),
        upper=np.where(np.isfinite(milp.upper), 0.0, _RAY),
        kind=np.zeros_like(milp.kind),
        row_lower=np.where(np.isfinite(milp.row_lower), 0.0, -np.inf),
        row_upper=np.where(np.isfinite(milp.row_upper), 0.0, np.inf),
    )


def is_ray(cone: Milp, found: Floats) -> bool:
    """Whether a point of `directions` gains. Any absolute tolerance would grow without end."""
    for dust in (0.0, 1e-9, 1e-6):  # entries that may be a solver's rounding
        ray = snapped(cone, np.where(np.abs(found) > dust, found, 0.0))
        excess, size = _excess(cone, ray)
        gains = cone.value(ray) < -1e3 * ROUNDING * np.sum(np.abs(cone.cost * ray))
        if gains and (excess <= ROUNDING * size).all():
            return True
    return False


def _excess(milp: Milp, x: Floats) -> tuple[Floats, Floats]:
    """Each row's violation, and the sum of its terms' sizes."""
    terms = milp.entry_value * x[milp.entry_column]
    activity = milp.row_sums(terms)
    excess = np.maximum(milp.row_lower - activity, activity - milp.row_upper)
    return excess, milp.row_sums(np.abs(terms))
