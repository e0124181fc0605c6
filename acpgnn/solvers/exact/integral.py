"""A model in whole numbers. Each float is read as the decimal that its user wrote."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from acpgnn.model.arrays import SEMI_CONTINUOUS
from acpgnn.model.tolerance import ABSOLUTE
from acpgnn.solvers.base import Milp
from acpgnn.solvers.exact.simplex import Limit, Tableau

Side = Fraction | None

_SLACK = Fraction(str(ABSOLUTE)) / 2  # the other half is for rounding the answer to floats
_LAST_BITS = Fraction(1, 2**51)
_WRITTEN_DIGITS = 15  # a float that needs more was computed, as 0.1 + 0.2 is


@dataclass(frozen=True)
class Integral:
    """The tableau's variables are `unit` times the model's."""

    tableau: Tableau
    unit: int
    cost_unit: Fraction  # the model's objective for each unit of the tableau's
    integers: list[int]
    semis: dict[int, tuple[Limit, Limit]]  # the bounds of their nonzero values


def integral(milp: Milp, lenient: bool) -> Integral:
    """Rows of integers alone get some slack, so that 0.3333333 x >= 1 holds at x = 3.

    Other rows get it only if `lenient`, since continuous columns would use it up.
    """
    lower, upper = _sides(milp.lower.tolist()), _sides(milp.upper.tolist())
    count, integer = len(lower), milp.integer.tolist()
    terms: list[dict[int, float]] = [{} for _ in milp.row_lower]
    entries = (milp.entry_row, milp.entry_column, milp.entry_value)
    for i, j, value in zip(*(array.tolist() for array in entries), strict=True):
        terms[i][j] = value

    rows = []
    for row, *sides in zip(terms, milp.row_lower.tolist(), milp.row_upper.tolist(), strict=True):
        whole, factor = _whole_numbers([row.get(j, 0.0) for j in range(count)])
        discrete = all(integer[j] for j in row)
        slack = _noise(milp, row, sides)
        if discrete or lenient:  # no variable can move further through it than the rule allows
            slack += _SLACK * Fraction(str(min([1.0, *map(abs, row.values())])))
        least, most = _sides(sides)
        least = None if least is None else (least - slack) * factor
        most = None if most is None else (most + slack) * factor
        lower.append(Fraction(math.ceil(least)) if discrete and least is not None else least)
        upper.append(Fraction(math.floor(most)) if discrete and most is not None else most)
        rows.append(whole)

    unit = math.lcm(*(side.denominator for side in lower + upper if side is not None))
    low, high = ([None if s is None else int(s * unit) for s in ends] for ends in (lower, upper))
    semis = {j: (low[j], high[j]) for j in range(count) if milp.kind[j] >= SEMI_CONTINUOUS}
    for j in semis:
        (low if milp.lower[j] > 0 else high)[j] = 0
    cost, factor = _whole_numbers(milp.cost.tolist())
    integers = [j for j in range(count) if integer[j]]
    return Integral(Tableau(rows, cost, low, high), unit, 1 / (factor * unit), integers, semis)


def _sides(values: Sequence[float]) -> list[Side]:
    return [Fraction(str(value)) if math.isfinite(value) else None for value in values]


def _whole_numbers(values: Sequence[float]) -> tuple[list[int], Fraction]:
    """Coprime integers, and the factor that gave them."""
    fractions = [Fraction(str(value)) if value else Fraction(0) for value in values]
    factor = Fraction(
        math.lcm(*(each.denominator for each in fractions)),
        math.gcd(*(each.numerator for each in fractions)) or 1,
    )
    return [int(each * factor) for each in fractions], factor


def _noise(milp: Milp, row: dict[int, float], sides: Sequence[float]) -> Fraction:
    """What a row may be off by because its numbers were themselves computed in floats."""
    finite = [side for side in sides if math.isfinite(side)]
    digits = [len(Decimal(str(v)).normalize().as_tuple().digits) for v in (*row.values(), *finite)]
    if max(digits, default=0) <= _WRITTEN_DIGITS:
        return Fraction(0)
    size = sum(abs(value) * max(1.0, milp.lower[j], -milp.upper[j]) for j, value in row.items())
    return min(_LAST_BITS * Fraction(size + max(map(abs, finite), default=0)), _SLACK / 5)
