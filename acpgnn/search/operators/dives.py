"""Fix and propagate, in a thread. A worker's LP then sets the continuous columns."""

import threading
from abc import abstractmethod
from collections import Counter

import numpy as np

from acpgnn.kernels.construct import net_locks
from acpgnn.kernels.model import Model
from acpgnn.kernels.point import point_at, violated_rows
from acpgnn.kernels.propagation import dive
from acpgnn.model.arrays import Floats, Ints
from acpgnn.search.execution.jobs import Job, ThreadJob
from acpgnn.search.operators.completion import Completion
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import Approach
from acpgnn.search.state import State
from acpgnn.search.state.stores import LpAccuracy, Relaxation
from acpgnn.solvers.base import Outcome

_DIVE_ENTRIES = 1e8
_SECONDS_PER_ENTRY = 1e-8
# Estimates, in distances from the LP's value: how far behind the incumbent a point may be to be
# refined, and how much better than the last such point.
_REACH, _FRESH_GAIN = 4.0, 0.2
_SWEEPS_GAIN = 0.05  # the second, for a point that sweeps begin from


class _Dive(Completion):
    """With continuous columns, a dive that meets no dead end is followed by its LP.

    Without a solution, so is one with fewer dead ends than any before. Its LP only minimises the
    violation, which leaves a repair the few rows that the integers break.
    """

    counted = False

    def __init__(self, step_seconds: float) -> None:
        super().__init__(step_seconds)
        self.dives = 0
        self.broken: Ints = np.zeros(0, np.int32)  # the rows, after the last dive
        self.incomplete: Floats | None = None  # its point, until that goes to the LP
        self._fewest_broken = self._fewest_dead_ends = np.inf
        self._dead_ends = 0

    @abstractmethod
    def strategy(self, state: State) -> tuple[Floats, Floats, bool]:
        """The columns' places, the value that each would like, and whether integers go first."""

    def ready(self, state: State) -> bool:
        return not self.running and state.columns.movable_count > 0

    def propose(self, state: State) -> Job:
        if (x := self.incomplete) is not None:
            self.incomplete = None
            block = np.flatnonzero(state.columns.continuous)
            return self._completing(state, x, block, may_break=self._dead_ends > 0)
        priority, wanted, integers_first = self.strategy(state)
        model, late = state.model, state.columns.continuous == integers_first
        self.dives += 1

        def run(stop: threading.Event) -> Outcome:
            order = np.lexsort((priority, late)).astype(np.int32)
            x, self._dead_ends, entries = dive(model, order, wanted, _DIVE_ENTRIES, stop)
            self.broken = violated_rows(model, point_at(model, x))
            return Outcome("limit", x, work=1e-3 + entries * _SECONDS_PER_ENTRY)

        return ThreadJob(run=run)

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        super().absorb(state, job, outcome)
        if outcome.x is not None and isinstance(job, ThreadJob) and state.profile.mixed:
            nearer = self._dead_ends < self._fewest_dead_ends and not state.incumbent.found
            self._fewest_dead_ends = min(self._fewest_dead_ends, self._dead_ends)
            self.incomplete = outcome.x if nearer or self._dead_ends == 0 else None

    def progressed(self, state: State, step: Step) -> bool:
        nearer = len(self.broken) < self._fewest_broken
        return not state.incumbent.found and nearer

    def learn(self, state: State, step: Step) -> None:
        self._fewest_broken = min(self._fewest_broken, len(self.broken))


class PlainDive(_Dive):
    """Each of its orders once, and then any. It needs no LP's point."""

    name = "dive"
    _ORDERS = 7
    _blame: Floats | None = None

    def untried(self, state: State) -> bool:
        in_first_round = self.dives + (self.incomplete is None) <= self._ORDERS
        return in_first_round and not state.incumbent.found

    def strategy(self, state: State) -> tuple[Floats, Floats, bool]:
        model, noise = state.model, state.rng.random(len(state.model.cost))
        turn = self.dives if self.dives < self._ORDERS else state.rng.integers(self._ORDERS + 3)
        if (turn == 2 or turn >= self._ORDERS) and state.profile.mixed:
            return self._serial(model, noise)
        low, high = _ends(model)
        loose = np.where(net_locks(model) >= 0, low, high)
        cheap = np.select([model.cost > 0, model.cost < 0], [low, high], loose)
        in_order, on = np.arange(len(noise), dtype=float), np.where(high - low == 1, high, cheap)
        orders = (
            (in_order, loose),
            (in_order, on),
            (noise, on),
            (np.where(model.cost == 0, 1 + noise, noise), cheap),
            (model.cost * (1 + 0.2 * noise) + 1e-9 * noise, on),
            (noise, loose),
            (in_order, cheap),
        )
        places, wanted = orders[int(turn) % self._ORDERS]
        return places, wanted, True

    def _serial(self, model: Model, noise: Floats) -> tuple[Floats, Floats, bool]:
        """Continuous columns first, each at its cheap end, which builds a schedule job by job.

        Columns of rows that broke in recent dives go earlier.
        """
        self._blame = np.zeros(len(noise)) if self._blame is None else 0.9 * self._blame
        self._blame[np.unique(model.matrix[self.broken].indices)] += 0.9
        wanted = np.where(model.cost < 0, model.upper, model.lower)
        return noise - self._blame, np.clip(wanted, -1e12, 1e12), False


class GuidedDive(_Dive):
    """Towards the LP's point: rounded up, to the nearest, and up again in the model's own order.

    The first two take the largest values first. The third suits plans over time.

    A point that loses to the incumbent may still have the better overall structure, and is left for
    a search to refine. On facility location one 22% above the bound then ends at 7%, and the others
    at 11%.
    """

    name = "guided-dive"
    approach = Approach.LP

    def __init__(self, step_seconds: float) -> None:
        super().__init__(step_seconds)
        self._lp: Relaxation | None = None
        self._dives_by_grade: Counter[tuple[int, int]] = Counter()
        self._best_left = self._best_fresh = np.inf

    def ready(self, state: State) -> bool:
        return state.stores.relaxation is not None and super().ready(state)

    def untried(self, state: State) -> bool:
        """All three for each grade of the LP.

        A rough one will do where the incumbent is far off.
        """
        lp = state.stores.relaxation
        if lp is None or (lp.accuracy is LpAccuracy.ROUGH and not state.is_far_from_lp):
            return False
        return self._dives_by_grade[lp.grade] + (self.incomplete is None) <= 3

    def strategy(self, state: State) -> tuple[Floats, Floats, bool]:
        lp, (low, high) = state.stores.relaxation, _ends(state.model)
        assert lp is not None
        self._lp, spread = lp, 0.1 if self.untried(state) else state.rng.choice([0.1, 1.0])
        turn = self._dives_by_grade[lp.grade] % 3
        self._dives_by_grade[lp.grade] += 1
        fraction = np.clip(lp.x - low, 0, 1) * (1 + spread * state.rng.random(len(low)))
        eager = (fraction > 0.02) & state.profile.binary & (turn != 1)
        places = np.arange(len(low), dtype=float) if turn == 2 else -fraction
        return places, np.where(eager, high, lp.x), True

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        super().absorb(state, job, outcome)
        lp, x = self._lp, self._whole_point(job, outcome)
        if x is None or lp is None or lp.accuracy is LpAccuracy.ROUGH:
            return
        value, floor = state.incumbent.value_of(x), lp.value
        is_new = value < self._best_fresh - _SWEEPS_GAIN * (value - floor)
        if is_new and not len(violated_rows(state.model, point_at(state.model, x))):
            self._best_fresh, state.stores.fresh = value, x
        if not isinstance(job, ThreadJob) or len(self.broken):
            return
        within_reach = (
            state.incumbent.value < value < floor + _REACH * (state.incumbent.value - floor)
        )
        if within_reach and value < self._best_left - _FRESH_GAIN * (value - floor):
            self._best_left, state.stores.unrefined = value, x


def _ends(model: Model) -> tuple[Floats, Floats]:
    return (
        np.where(np.isfinite(model.lower), model.lower, np.minimum(model.upper, 0)),
        np.where(np.isfinite(model.upper), model.upper, np.maximum(model.lower, 0)),
    )
