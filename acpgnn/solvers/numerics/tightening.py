"""Shrink each big M to what the bounds need. The solutions stay the same."""

from dataclasses import replace

import numpy as np

from acpgnn.model.arrays import Floats
from acpgnn.model.tolerance import ABSOLUTE, ROUNDING, allowance
from acpgnn.solvers.base import Milp

EPSILON = float(np.finfo(float).eps)
_ROUNDS = 3  # enough for a bound to reach a big-M row through a capacity row and a link
_BIG = 1e3  # times the row's other coefficients; a solver's presolve copes with less


def last_bit(values: Floats) -> Floats:
    """How far each float may be from the decimal that it stands for: whole numbers are exact."""
    sizes = np.where(np.isfinite(values), np.abs(values), 0.0)
    return np.where((sizes == np.rint(sizes)) & (sizes * EPSILON <= 2), 0.0, sizes * EPSILON)


def implied_bounds(milp: Milp) -> tuple[Floats, Floats]:
    """Bounds that every point keeps which passes the feasibility rule."""
    lower, upper = milp.lower.copy(), milp.upper.copy()
    row, column = milp.entry_row, milp.entry_column
    for _ in range(_ROUNDS):
        for value, side in _upper_sides(milp):
            least = value * np.where(value > 0, lower[column], upper[column])
            endless = np.isinf(least)
            least[endless] = 0
            room = side - milp.row_sums(least) + allowance(milp.row_sums(np.abs(least)))
            known = milp.row_sums(endless * 1.0)[row] == endless
            limit = (room[row] + least) / value
            np.minimum.at(upper, column[known & (value > 0)], limit[known & (value > 0)])
            np.maximum.at(lower, column[known & (value < 0)], limit[known & (value < 0)])
        lower = np.where(milp.integer, np.ceil(lower - ABSOLUTE), lower)
        upper = np.where(milp.integer, np.floor(upper + ABSOLUTE), upper)
        if (lower > upper).any():  # whether that is a proof is for the solver to say
            return milp.lower, milp.upper
    return lower, upper


def tightened(milp: Milp, lower: Floats, upper: Floats) -> Milp:
    """Lower the largest coefficient of each one-sided row, where it is an integer's.

    With that integer at its tightest bound the row stays as it is. One step away, the new
    coefficient is just large enough to leave the other columns free within `lower` and `upper`.
    """
    row, column, size = milp.entry_row, milp.entry_column, np.abs(milp.entry_value)
    by_size = np.lexsort((size, row))
    largest = by_size[np.flatnonzero(np.diff(row[by_size], append=-1))]
    others = np.ones(len(size), bool)
    others[largest] = False
    second = np.zeros(len(milp.row_lower))
    np.maximum.at(second, row[others], size[others])

    has_upper = np.isfinite(milp.row_upper)
    one_sided = has_upper != np.isfinite(milp.row_lower)
    sign = np.where(has_upper, 1.0, -1.0)
    side = np.where(has_upper, milp.row_upper, -milp.row_lower)
    value = milp.entry_value * sign[row]
    most = np.where(others, value * np.where(value > 0, upper[column], lower[column]), 0.0)
    reach = milp.row_sums(most) + ROUNDING * milp.row_sums(np.abs(most))

    anchors = np.where(value > 0, milp.upper[column], milp.lower[column])
    big = milp.integer[column] & one_sided[row] & (size > _BIG * second[row]) & (second[row] > 0)
    at = largest[(big & (np.abs(anchors) <= 1))[largest]]  # further out, the sides would round
    rows, anchor = row[at], anchors[at]
    noise = (last_bit(side[rows]) + last_bit(value[at])) * np.abs(anchor)
    tightest = side[rows] - value[at] * anchor + noise
    needed = np.maximum(reach[rows] - tightest, second[rows])
    helps = needed < size[at] / 2
    at, rows = at[helps], rows[helps]
    coefficient = np.copysign(2.0 ** np.ceil(np.log2(needed[helps])), value[at])
    side[rows] = tightest[helps] + coefficient * anchor[helps]
    value[at] = coefficient
    return replace(
        milp,
        entry_value=value * sign[row],
        row_lower=np.where(has_upper, milp.row_lower, -side),
        row_upper=np.where(has_upper, side, milp.row_upper),
    )


def _upper_sides(milp: Milp) -> tuple[tuple[Floats, Floats], ...]:
    return (milp.entry_value, milp.row_upper), (-milp.entry_value, -milp.row_lower)
