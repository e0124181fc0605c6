"""Shift and scale a model into the range that solvers' absolute tolerances are made for."""

from dataclasses import dataclass, replace

import numpy as np

from acpgnn.model.arrays import Floats, Ints
from acpgnn.solvers.base import Milp, Outcome
from acpgnn.solvers.numerics.tightening import EPSILON, implied_bounds, last_bit, tightened

# Within these ranges a model goes to the solver as it is, and the solver's own scaling serves.
# They span the MIPLIB models that the results are measured on.
_PLAIN_ENTRIES = (1e-4, 1e5)
_PLAIN_COSTS = (1e-5, 1e9)
_LEAST_TOP_COST = 1e-2
_RARE = 1e-3  # of the costs; of those drawn from 0 to 1, 1e-5 fall below the plain range
_PLAIN_OFFSET = 1e5  # SCIP's tolerances are relative, and reach a tenth of a unit here

_TOP = 2.0**20  # scaling down costs accuracy, so the largest entry or cost goes no lower
_NEGLIGIBLE = 1e-9  # of a term's whole range; its row is widened by that much in its place
_ROUNDS = 6
_LONG_EPSILON = float(np.finfo(np.longdouble).eps)
_LONG_WHOLE = 1 / _LONG_EPSILON  # up to here, long sums of whole numbers are exact


@dataclass(frozen=True)
class Scaled:
    """The model's x is `origin + column_scale * y` for a point y of `milp`."""

    milp: Milp
    origin: Floats | float = 0.0
    column_scale: Floats | float = 1.0
    row_scale: Floats | float = 1.0
    cost_scale: float = 1.0
    constant: float = 0.0

    def point(self, x: Floats | None) -> Floats | None:
        return None if x is None else (x - self.origin) / self.column_scale

    def restored(self, outcome: Outcome) -> Outcome:
        y, duals = outcome.x, outcome.duals
        return replace(
            outcome,
            x=None if y is None else self.origin + self.column_scale * y,
            bound=outcome.bound / self.cost_scale + self.constant,
            duals=None if duals is None else duals * self.row_scale / self.cost_scale,
        )


def size_range(*arrays: Floats) -> tuple[float, float]:
    """The least and the largest finite size but zero; (1, 1) if there is none."""
    sizes = np.abs(np.concatenate(arrays) if len(arrays) > 1 else arrays[0])
    sizes = sizes[(sizes > 0) & (sizes < np.inf)]
    return (float(sizes.min()), float(sizes.max())) if len(sizes) else (1.0, 1.0)


def extremes(sizes: Floats, owner: Ints, count: int) -> tuple[Floats, Floats]:
    """The least and the largest size of each row or column; 1 for an empty one."""
    least, most = np.full(count, np.inf), np.zeros(count)
    np.minimum.at(least, owner, sizes)
    np.maximum.at(most, owner, sizes)
    return np.where(most > 0, least, 1.0), np.where(most > 0, most, 1.0)


def scaled(milp: Milp) -> Scaled:
    """All factors are powers of two, which round nothing. Integer columns keep their scale."""
    least, most = size_range(milp.entry_value)
    offset = max(milp.lower.max(), -milp.upper.min())
    if _PLAIN_ENTRIES[0] <= least and most <= _PLAIN_ENTRIES[1] and offset <= _PLAIN_OFFSET:
        factor = _cost_scale(milp.cost)
        return Scaled(replace(milp, cost=milp.cost * factor), cost_scale=factor)

    lower, upper = implied_bounds(milp)
    settled = milp.integer & (lower == upper)
    milp = replace(
        milp, lower=np.where(settled, lower, milp.lower), upper=np.where(settled, upper, milp.upper)
    )
    nearest = np.clip(0, lower, upper)
    origin = np.where(np.abs(nearest) > _PLAIN_OFFSET, np.rint(nearest), 0.0)
    origin = np.where(milp.lower == milp.upper, milp.lower, origin)
    lower, upper, constant = lower - origin, upper - origin, milp.value(origin)
    milp = tightened(_without_negligible(_shifted(milp, origin)), lower, upper)

    rows, columns = _factors(milp, upper - lower)
    cost = np.where(milp.lower < milp.upper, milp.cost * columns, 0.0)
    factor = _cost_scale(cost)
    milp = replace(
        milp,
        cost=cost * factor,
        lower=milp.lower / columns,
        upper=milp.upper / columns,
        entry_value=milp.entry_value * rows[milp.entry_row] * columns[milp.entry_column],
        row_lower=milp.row_lower * rows,
        row_upper=milp.row_upper * rows,
    )
    return Scaled(milp, origin, columns, rows, factor, constant)


def _shifted(milp: Milp, origin: Floats) -> Milp:
    """Large terms cancel here, and would leave their rounding as a side. So that is allowed for."""
    values = origin[milp.entry_column]
    moved = np.zeros(len(milp.row_lower), np.longdouble)
    np.add.at(moved, milp.entry_row, milp.entry_value * values.astype(np.longdouble))
    terms = np.abs(milp.entry_value * values)
    whole = (last_bit(milp.entry_value) == 0) & (last_bit(values) == 0)
    sizes = milp.row_sums(terms)
    noise = milp.row_sums(2 * EPSILON * terms * ~whole)
    additions = milp.row_sums(np.sign(terms))
    noise += _LONG_EPSILON * additions * sizes * ((noise > 0) | (sizes > _LONG_WHOLE))
    lower_noise, upper_noise = (
        np.where(sizes > 0, noise + last_bit(side), 0) for side in (milp.row_lower, milp.row_upper)
    )
    shifted = (origin != 0) & (milp.lower < milp.upper)
    return replace(
        milp,
        lower=milp.lower - origin - last_bit(milp.lower) * shifted,
        upper=milp.upper - origin + last_bit(milp.upper) * shifted,
        row_lower=(milp.row_lower - moved - lower_noise).astype(float),
        row_upper=(milp.row_upper - moved + upper_noise).astype(float),
    )


def _without_negligible(milp: Milp) -> Milp:
    """A relaxation, so its bounds hold; a solver would drop these terms without widening."""
    size, reach = np.abs(milp.entry_value), np.maximum(-milp.lower, milp.upper)
    span = size * reach[milp.entry_column]
    largest = extremes(span, milp.entry_row, len(milp.row_lower))[1]
    kept = span > _NEGLIGIBLE * np.minimum(largest, 1)[milp.entry_row]
    widening = milp.row_sums(np.where(kept, 0.0, span))
    return replace(
        milp,
        column_start=np.concatenate([[0], np.cumsum(kept)]).astype(np.int32)[milp.column_start],
        entry_row=milp.entry_row[kept],
        entry_value=milp.entry_value[kept],
        row_lower=milp.row_lower - widening,
        row_upper=milp.row_upper + widening,
    )


def _factors(milp: Milp, width: Floats) -> tuple[Floats, Floats]:
    """Geometric scaling, held back where it would coarsen a column.

    A column's scale multiplies the solver's tolerances. So its range never shrinks below 1, and it
    grows only to lift entries that are small, not to match a big M.
    """
    size, row, column = np.abs(milp.entry_value), milp.entry_row, milp.entry_column
    row_count, columns = len(milp.row_lower), np.ones(len(milp.cost))
    coarsest = np.maximum(np.minimum(width, 1 / extremes(size, column, len(columns))[0]), 1.0)
    for _ in range(_ROUNDS):
        least, most = extremes(size * columns[column], row, row_count)
        least, most = extremes(size / np.sqrt(least * most)[row], column, len(columns))
        wanted = np.minimum(1 / np.sqrt(least * most), coarsest)
        columns = np.where(milp.integer, 1.0, wanted)
    columns = _power_of_two(columns)
    least, most = extremes(size * columns[column], row, row_count)
    return _power_of_two(np.maximum(1 / np.sqrt(least * most), np.minimum(_TOP / most, 1))), columns


def _cost_scale(cost: Floats) -> float:
    least, most = size_range(cost)
    if _PLAIN_COSTS[0] <= least and _LEAST_TOP_COST <= most <= _PLAIN_COSTS[1]:
        return 1.0
    sizes = np.abs(cost[cost != 0])
    if most >= _LEAST_TOP_COST and np.mean(sizes < _PLAIN_COSTS[0]) <= _RARE:
        # A few small costs go only as far as the plain range. On IS and SC, HiGHS's feasibility
        # jump gains almost nothing once costs are 2^18 times as large, and is unharmed at 16 times.
        factor = float(np.exp2(np.ceil(np.log2(_PLAIN_COSTS[0] / least))))
        if factor > 1 and factor * most <= _TOP:
            return factor
    # The least cost goes to 1 if the largest allows, and into the plain range if at all possible.
    ceiling = max(_TOP / most, min(_PLAIN_COSTS[0] / least, _TOP**2 / most))
    return float(_power_of_two(np.array(min(1 / least, ceiling))))


def _power_of_two(factors: Floats) -> Floats:
    return np.exp2(np.rint(np.log2(factors)))
