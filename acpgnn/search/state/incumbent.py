"""The best solution so far, and the only ways to change it."""

from bisect import bisect
from collections.abc import Callable

import numpy as np

from acpgnn.kernels.model import Model, entries_of, value_of
from acpgnn.kernels.point import Point, merge, new_scratch, point_at, violated_rows
from acpgnn.model.arrays import Floats, Ints
from acpgnn.model.problem import Problem
from acpgnn.model.tolerance import ABSOLUTE
from acpgnn.search.reporting.claims import Claims
from acpgnn.search.reporting.result import relative_gap
from acpgnn.search.reporting.statistics import RunStatistics
from acpgnn.search.state.clock import Clock
from acpgnn.search.state.columns import Columns
from acpgnn.search.state.profile import Profile

OPTIMALITY_GAP = 1e-6
_CANCELLATION = 100.0  # an objective that has shrunk by this factor has lost two digits
_COSTLY_MERGE_NONZEROS, _UNRELATED_SHARE = 2_000_000, 0.2
_TINY_GAIN = 3e-4  # of the objective, or a hundredth of the gap; an estimate
_ELITE_COUNT = 6
_ELITE_BYTES = 2**28


class Incumbent:
    """Whatever is offered, it stays feasible and gets no worse. For the loop's thread only.

    `value` is minimised and lacks the objective's constant; `objective` is in the model's own
    sense.
    """

    def __init__(
        self,
        problem: Problem,
        model: Model,
        columns: Columns,
        profile: Profile,
        clock: Clock,
        claims: Claims,
        statistics: RunStatistics,
        base: float,
    ) -> None:
        self._problem, self._model, self._columns, self._profile = problem, model, columns, profile
        self._clock, self._claims, self._statistics = clock, claims, statistics
        self._base = base  # what a value of this model lacks to be one of the user's
        self._point: Point | None = None
        self._marked_value = np.inf  # at the last gain that was not tiny
        self._largest_value = 0.0  # since it was last summed afresh
        self._improved_at = 0.0
        self._conceded = 0.0  # by `settle_at`
        self._values: list[tuple[float, float]] = []  # by the time that decisions go by
        self.scratch = new_scratch(model)
        self.value = np.inf
        self.least_violated: Point | None = None  # of the points offered before the first solution
        self.attempts: dict[str, Floats] = {}  # the last such point of each operator
        self.elite_solutions: list[tuple[float, Floats]] = []  # with their values, for crossover
        self.history: list[tuple[float, float]] = []  # the time and objective of each improvement
        self.listeners: list[Callable[[Ints], None]] = []  # each gets the columns that change
        self.source = self.acting = "start"  # the operators that last improved, and last answered

    @property
    def found(self) -> bool:
        return self._point is not None

    @property
    def point(self) -> Point:
        if self._point is None:
            raise RuntimeError("there is no solution yet")
        return self._point

    @property
    def x(self) -> Floats:
        view = self.point.x.view()
        view.flags.writeable = False
        return view

    @property
    def objective(self) -> float | None:
        return self.in_model_sense(self.value) if self.found else None

    @property
    def stalled_seconds(self) -> float:
        """Since the last real gain, by the time that decisions go by."""
        return self._clock.now - self._improved_at if self.found else 0.0

    @property
    def recent_progress(self) -> float:
        """The objective's relative change in the last third of the run so far."""
        now = self._clock.now
        then = self._values[max(bisect(self._values, (2 / 3 * now,)) - 1, 0)][1]
        return relative_gap(self.in_model_sense(then), self.in_model_sense(self.value))

    def relocate(self, x: Floats) -> None:
        """From now on, keep the values in this copy of them."""
        self._point = self.point._replace(x=x)

    def value_of(self, x: Floats) -> float:
        """As `value`: minimised, without the constant."""
        return value_of(self._model, x)

    def in_model_sense(self, value: float) -> float:
        return (-value if self._problem.maximize else value) + self._problem.offset

    def offer_block(self, columns: Ints, values: Floats) -> None:
        before = self.point.x[columns] if self.listeners else None
        gain = merge(self._model, self.point, self.scratch, columns, values)
        if before is not None:
            self._announce(columns[self.point.x[columns] != before])
        if gain > 1e-13 * (self._profile.least_cost + abs(self.value)):
            self._improve(self.value - gain)

    def preview_block(self, columns: Ints, values: Floats) -> tuple[float, Floats]:
        """The gain of `offer_block`, and the values that it would leave. Nothing changes."""
        rows = self._model.column_row[entries_of(self._model.column_start, columns)]
        places = [columns, rows, rows, rows]  # of the point's four arrays
        before = [array[at] for array, at in zip(self.point, places, strict=True)]
        gain = merge(self._model, self.point, self.scratch, columns, values)
        after = self.point.x[columns]
        for array, at, kept in zip(self.point, places, before, strict=True):
            array[at] = kept
        return gain, after

    def go_back(self, point: Point, value: float) -> None:
        """To an earlier incumbent, for the environment. No solve ever gets worse."""
        self._point, self.value, self._largest_value = point, value, abs(value)

    def settle_at(self, point: Point) -> None:
        """End at a feasible point that may be worse, by what the tolerance had given away."""
        self._point, value = point, self.value_of(point.x)
        if value < self.value - self.gap_allowed():
            self.acting = "polish"
            return self._improve(value)
        self._conceded, self.value = max(value - self.value, 0.0), value
        sign, objective = -1 if self._problem.maximize else 1, self.in_model_sense(value)
        worse = [entry for entry in self.history[:-1] if sign * entry[1] > sign * objective]
        self.history = [*worse, (self.history[len(worse)][0], objective)]
        return self.withdraw_refuted()

    def offer(self, x: Floats) -> None:
        """Take from a whole point whatever is feasible and no worse."""
        candidate = point_at(self._model, x)
        broken = len(violated_rows(self._model, candidate))
        if not self.found and broken:
            self.attempts[self.acting] = candidate.x
            if self.least_violated is None or broken < len(
                violated_rows(self._model, self.least_violated)
            ):
                self.least_violated = candidate
            return
        value = self.value_of(candidate.x)
        if not self.found:
            self._point, self.least_violated, self.attempts = candidate, None, {}
            self._improve(value)
            return
        if not broken:
            self.remember(self.point.x if value < self.value else candidate.x)
        if broken or not self._is_unrelated(candidate.x):
            self.offer_block(self._columns.all, candidate.x)
        if not broken and value < self.value - 1e-12 * abs(value):  # also if rounding held it back
            changed = self._columns.all[self.point.x != candidate.x]
            for kept, array in zip(self.point, candidate, strict=True):
                kept[:] = array
            self._announce(changed)
            self._improve(value)

    def remember(self, x: Floats) -> None:
        """Keep a feasible point for crossover, unless it is worse than all that are kept."""
        if x.nbytes * _ELITE_COUNT > _ELITE_BYTES:
            return
        value = self.value_of(x)
        if len(self.elite_solutions) < _ELITE_COUNT or value <= max(
            kept for kept, _ in self.elite_solutions
        ):
            self.elite_solutions = [*self.elite_solutions[1 - _ELITE_COUNT :], (value, x.copy())]

    def _announce(self, changed: Ints) -> None:
        for listener in self.listeners:
            listener(changed)

    def _is_unrelated(self, x: Floats) -> bool:
        """Then the changes form one group, and a merge would spend seconds to find that out."""
        large = self._problem.matrix.nnz > _COSTLY_MERGE_NONZEROS
        return large and int(np.count_nonzero(x != self.point.x)) > _UNRELATED_SHARE * len(x)

    def _improve(self, value: float) -> None:
        self._largest_value = max(self._largest_value, abs(value))
        if self._largest_value > _CANCELLATION * abs(value):  # the gains' rounding now shows
            value = self.value_of(self.point.x)
            self._largest_value = abs(value)
        self.value, self.source = value, self.acting
        self._statistics.reached(self.acting, value + self._base, self._clock.elapsed)
        # Continuous columns allow an endless series of tiny gains, which must not hide a stall.
        tiny_gain = (
            min(_TINY_GAIN * abs(value), (value - self._claims.bound) / 100)
            if self._profile.continuous
            else 0
        )
        if value < self._marked_value - tiny_gain:
            self._marked_value, self._improved_at = value, self._clock.now
        self._values.append((self._clock.now, value))
        self.withdraw_refuted()
        self.history.append((self._clock.elapsed, self.in_model_sense(value)))

    def withdraw_refuted(self) -> None:
        if not self.found or self._claims.highest <= self.value + self.gap_allowed():
            return
        # Continuous columns can turn what the rule allows a row into as much of a gain.
        model, activity = self._model, self.point.activity
        used = np.maximum(model.row_lower - activity, activity - model.row_upper).max(initial=0)
        margin = min(used, ABSOLUTE) * np.abs(model.cost[self._columns.continuous]).sum()
        self._claims.withdraw_above(self.value + self.gap_allowed() + margin)

    def gap_allowed(self) -> float:
        size = min(abs(self.value), abs(self.in_model_sense(self.value)))
        rounding = 1e-9 * self._profile.least_cost + 1e-15 * abs(self.value)
        return OPTIMALITY_GAP * size + rounding + self._conceded
