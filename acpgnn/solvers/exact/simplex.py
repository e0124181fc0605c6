"""The bounded dual simplex method on a dense tableau of whole numbers."""

import copy
import time
from fractions import Fraction
from typing import Self

import numpy as np

Limit = int | None  # None where there is no bound

# Stands in for a missing bound until its variable enters the basis. No verdict rests on its size.
_FAR = 2**700
_PIVOTS_BEFORE_BLAND = 50  # the rule that cannot cycle is the slower one


class UndecidedError(Exception):
    """Time ran out, or the answer lies beyond the stand-in for a missing bound."""


class Tableau:
    """Variables are the columns, then the rows' activities. All arithmetic is on integers.

    `table @ values / divisor` gives the basic variables, and the objective last. Pivots divide
    without remainder (Bareiss 1968), so no fraction is ever reduced.
    """

    def __init__(
        self, rows: list[list[int]], cost: list[int], lower: list[Limit], upper: list[Limit]
    ) -> None:
        self.lower, self.upper = lower, upper
        self._table = np.array([*rows, cost], object)
        self._divisor = 1
        self._nonbasic = list(range(len(cost)))
        self._basic = list(range(len(cost), len(lower)))
        self._values = np.array([self._cheapest(j, price) for j, price in enumerate(cost)], object)

    def narrowed(self, variable: int, lower: Limit, upper: Limit) -> Self:
        """A copy with other bounds on a basic variable. Tables are shared, never changed."""
        child = copy.copy(self)
        child.lower, child.upper = self.lower.copy(), self.upper.copy()
        child._nonbasic, child._basic = self._nonbasic.copy(), self._basic.copy()
        child._values = self._values.copy()
        child.lower[variable], child.upper[variable] = lower, upper
        return child

    def optimise(self, deadline: float) -> str:
        """`optimal`, `infeasible` or `unbounded`."""
        for lower, upper in zip(self.lower, self.upper, strict=True):
            if lower is not None and upper is not None and lower > upper:
                return "infeasible"
        pivots = 0
        while time.monotonic() < deadline:
            for far in self._far_slots():
                if self._table[-1, far] == 0:
                    self._values[far] = self._cheapest(self._nonbasic[far], 0)
            leaving = self._leaving(bland=pivots > _PIVOTS_BEFORE_BLAND)
            if leaving is None:
                return self._ray_status() if self._far_slots() else "optimal"
            row, direction, end = leaving
            slot = self._entering(row, direction)
            if slot is None:
                if any(self._table[row, far] for far in self._far_slots()):
                    break
                return "infeasible"
            self._pivot(row, slot, end)
            pivots += 1
        raise UndecidedError

    def solution(self) -> tuple[list[Fraction], Fraction]:
        """The columns' values, and the objective."""
        *basic, objective = self._table @ self._values
        values = dict(zip(self._nonbasic, self._values * self._divisor, strict=True))
        values.update(zip(self._basic, basic, strict=True))
        x = [Fraction(values[j], self._divisor) for j in range(len(self._nonbasic))]
        return x, Fraction(objective, self._divisor)

    def _cheapest(self, variable: int, price: int) -> int:
        lower, upper = self.lower[variable], self.upper[variable]
        if price > 0:
            return -_FAR if lower is None else lower
        if price < 0:
            return _FAR if upper is None else upper
        return min((bound for bound in (lower, upper) if bound is not None), key=abs, default=0)

    def _far_slots(self) -> list[int]:
        return [slot for slot, value in enumerate(self._values) if abs(value) == _FAR]

    def _leaving(self, bland: bool) -> tuple[int, int, int] | None:
        """A row whose variable is out of bounds, the way that it has to move, and that bound."""
        broken = []
        sums = self._table[:-1] @ self._values
        for row, (variable, value) in enumerate(zip(self._basic, sums, strict=True)):
            for direction, bound in ((1, self.lower[variable]), (-1, self.upper[variable])):
                if (
                    bound is not None
                    and (excess := direction * (bound * self._divisor - value)) > 0
                ):
                    broken.append((-variable if bland else excess, row, direction, bound))
        return max(broken)[1:] if broken else None

    def _entering(self, row: int, direction: int) -> int | None:
        """The cheapest way to move the row's variable."""
        ratios = []
        for slot, variable in enumerate(self._nonbasic):
            rate, value = direction * self._table[row, slot], self._values[slot]
            end = self.upper[variable] if rate > 0 else self.lower[variable]
            if rate and value != end and value != (_FAR if rate > 0 else -_FAR):
                ratios.append((Fraction(abs(self._table[-1, slot]), abs(rate)), variable, slot))
        return min(ratios)[2] if ratios else None

    def _pivot(self, row: int, slot: int, bound: int) -> None:
        old, pivot = self._table, self._table[row, slot]
        table = (old * pivot - np.outer(old[:, slot], old[row])) // self._divisor
        table[:, slot], table[row] = old[:, slot], -old[row]
        table[row, slot] = self._divisor
        self._table, self._divisor = (table if pivot > 0 else -table), abs(pivot)
        self._basic[row], self._nonbasic[slot] = self._nonbasic[slot], self._basic[row]
        self._values[slot] = bound

    def _ray_status(self) -> str:
        """The objective still gains from the stand-ins. It is unbounded if they can all go on."""
        far = self._far_slots()
        rates = self._table[:-1, far] @ (self._values[far] // _FAR)
        for variable, rate in zip(self._basic, rates, strict=True):
            if rate and (self.upper if rate > 0 else self.lower)[variable] is not None:
                raise UndecidedError
        return "unbounded"
