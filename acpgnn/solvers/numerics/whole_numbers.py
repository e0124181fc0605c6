"""A model in whole numbers, for CP-SAT. Rows are scaled exactly or not at all."""

from dataclasses import dataclass, replace

import numpy as np

from acpgnn.model.arrays import INTEGER, Floats
from acpgnn.solvers.base import Milp
from acpgnn.solvers.numerics.tightening import EPSILON, implied_bounds

_MOST_DECIMALS = 9
_WHOLE = 2.0**52  # floats hold every integer up to here, and CP-SAT's sums do not overflow
_WHOLE_WITH_DECIMALS = 2.0**42  # so that the floats' errors add up to far less than a unit


@dataclass(frozen=True)
class Whole:
    """The same solutions as the model's. Each costs `cost_scale` times as much, give or take."""

    milp: Milp
    cost_scale: float
    cost_error: float  # the most that rounding the costs moves any solution's, in the model's unit
    largest_sum: float  # that the sizes of one row's terms can reach


def in_whole_numbers(milp: Milp) -> Whole | None:
    """None if a column is continuous or has no bound, or a row has no short decimal form."""
    if (milp.kind != INTEGER)[milp.lower < milp.upper].any() or (milp.kind > INTEGER).any():
        return None
    lower, upper = milp.lower, milp.upper
    if not np.isfinite(upper - lower).all():
        lower, upper = implied_bounds(milp)
    reach = np.maximum(np.abs(lower), np.abs(upper))
    if not (reach < _WHOLE).all() or (lower % 1).any() or (upper % 1).any():
        return None
    scale = _decimal_scales(milp.entry_value, milp.entry_row, len(milp.row_lower))
    if np.isnan(scale).any():
        return None
    entries = np.rint(milp.entry_value * scale[milp.entry_row])
    sizes = milp.row_sums(np.abs(entries) * np.maximum(reach, 1)[milp.entry_column])
    if (sizes > np.where(scale > 1, _WHOLE_WITH_DECIMALS, _WHOLE)).any():
        return None
    noise = 1e-9 + 8 * EPSILON * sizes * (scale > 1)
    cost_scale = _cost_scale(milp.cost, reach)
    cost = np.rint(milp.cost * cost_scale)
    whole = replace(
        milp,
        cost=cost,
        lower=lower,
        upper=upper,
        entry_value=entries,
        row_lower=np.clip(np.ceil(milp.row_lower * scale - noise), -sizes, sizes + 1),
        row_upper=np.clip(np.floor(milp.row_upper * scale + noise), -sizes - 1, sizes),
    )
    cost_error = float(np.sum(np.abs(milp.cost - cost / cost_scale) * reach))
    return Whole(whole, cost_scale, cost_error, float(sizes.max(initial=0)))


def _decimal_scales(values: Floats, owner: np.ndarray, count: int) -> Floats:
    """For each owner, the least power of ten that makes its values whole; NaN if there is none."""
    scale = np.ones(count)
    for _ in range(_MOST_DECIMALS + 1):
        scaled = values * scale[owner]
        uneven = np.zeros(count, bool)
        uneven[owner[np.abs(scaled - np.rint(scaled)) > 2 * EPSILON * np.abs(scaled)]] = True
        if not uneven.any():
            break
        values, owner = values[uneven[owner]], owner[uneven[owner]]
        scale[uneven] *= 10
    return np.where(uneven, np.nan, scale)


def _cost_scale(cost: Floats, reach: Floats) -> float:
    """Costs need no exact form: they decide no solution's feasibility, and the bound allows."""
    size = float(np.sum(np.abs(cost) * np.maximum(reach, 1)))
    decimal = float(_decimal_scales(cost, np.zeros(len(cost), int), 1)[0])
    return decimal if decimal * size <= _WHOLE else 2.0 ** np.floor(np.log2(_WHOLE / size) - 2)
