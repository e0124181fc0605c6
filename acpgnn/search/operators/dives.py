"""Fix and propagate, without an LP. The three kinds differ in their order and their wishes."""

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
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import OperatorKind, SearchOperator
from acpgnn.search.state import State
from acpgnn.search.state.stores import LpAccuracy, Relaxation
from acpgnn.solvers.base import Outcome

_DIVE_ENTRIES = 1e8
_SECONDS_PER_ENTRY = 1e-8
# Estimates, in distances from the LP's value: how far behind the incumbent a point may be to be
# refined, and how much better than the last such point.
_REACH, _FRESH_GAIN = 4.0, 0.2


class _Dive(SearchOperator):
    kind = OperatorKind.FIRST_SOLUTION
    counted = False
    continuous_first = False

    def __init__(self) -> None:
        self.dives = 0
        self.broken: Ints = np.zeros(0, np.int32)  # the rows, after the last dive
        self._fewest_broken = np.inf
        self._dead_ends = 0

    @abstractmethod
    def strategy(self, state: State) -> tuple[Floats, Floats]:
        """Which columns go first, and the value that each would like."""

    def ready(self, state: State) -> bool:
        return not self.running and state.columns.movable_count > 0

    def untried(self, state: State) -> bool:
        """A dive that suits a model gains much at once."""
        return self.dives == 0

    def propose(self, state: State) -> Job:
        model, late = state.model, state.columns.continuous != self.continuous_first
        priority, wanted = self.strategy(state)
        self.dives += 1

        def run(stop: threading.Event) -> Outcome:
            order = np.lexsort((priority, late)).astype(np.int32)
            x, self._dead_ends, entries = dive(model, order, wanted, _DIVE_ENTRIES, stop)
            self.broken = violated_rows(model, point_at(model, x))
            return Outcome("limit", x, work=1e-3 + entries * _SECONDS_PER_ENTRY)

        return ThreadJob(run=run)

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        super().absorb(state, job, outcome)
        if outcome.x is None:
            return
        stores = state.stores
        self._fewest_broken = min(self._fewest_broken, len(self.broken))
        stores.fewest_broken = min(stores.fewest_broken, len(self.broken))
        if state.profile.mixed and self._dead_ends == 0:
            stores.unpolished = outcome.x

    def progressed(self, state: State, step: Step) -> bool:
        nearest = self._fewest_broken == state.stores.fewest_broken
        return step.gain > 0 or (not state.incumbent.found and nearest)


class PlainDive(_Dive):
    """Each of six orders once, and then any."""

    name = "dive"

    def strategy(self, state: State) -> tuple[Floats, Floats]:
        model, noise = state.model, state.rng.random(len(state.model.cost))
        low, high = _ends(model)
        loose = np.where(net_locks(model) >= 0, low, high)
        cheap = np.select([model.cost > 0, model.cost < 0], [low, high], loose)
        in_order = np.arange(len(noise), dtype=float)
        strategies = (
            (in_order, loose),
            (np.where(model.cost == 0, 1 + noise, noise), cheap),
            (model.cost * (1 + 0.2 * noise) + 1e-9 * noise, np.where(high - low == 1, high, cheap)),
            (in_order, np.where(high - low == 1, high, cheap)),
            (noise, loose),
            (in_order, cheap),
        )
        turn = self.dives if self.dives < len(strategies) else state.rng.integers(len(strategies))
        return strategies[turn]


class GuidedDive(_Dive):
    """Towards the LP's point, its largest values first; every other time it rounds them up.

    A point that loses to the incumbent may still have the better overall structure, and is left for
    a search to refine. On facility location one 22% above the bound then ends at 7%, and the others
    at 11%.
    """

    name = "guided-dive"

    def __init__(self) -> None:
        super().__init__()
        self._lp: Relaxation | None = None
        self._dives_by_grade: Counter[LpAccuracy] = Counter()
        self._best_left = np.inf

    def ready(self, state: State) -> bool:
        return state.stores.relaxation is not None and super().ready(state)

    def untried(self, state: State) -> bool:
        lp = state.stores.relaxation
        return (
            lp is not None
            and lp.accuracy > LpAccuracy.ROUGH
            and self._dives_by_grade[lp.accuracy] < 2
        )

    def strategy(self, state: State) -> tuple[Floats, Floats]:
        lp, (low, high) = state.stores.relaxation, _ends(state.model)
        assert lp is not None
        self._lp, spread = lp, 0.1 if self.untried(state) else state.rng.choice([0.1, 1.0])
        self._dives_by_grade[lp.accuracy] += 1
        noise = spread * state.rng.random(len(low))
        fraction = np.clip(lp.x - low, 0, 1) * (1 + noise)
        eager = (
            (fraction > 0.02) & state.profile.binary & (self._dives_by_grade[lp.accuracy] % 2 == 1)
        )
        return -fraction, np.where(eager, high, lp.x)

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        super().absorb(state, job, outcome)
        lp = self._lp
        if outcome.x is None or lp is None or lp.accuracy is LpAccuracy.ROUGH or len(self.broken):
            return
        value, floor = state.incumbent.value_of(outcome.x), lp.value
        within_reach = (
            state.incumbent.value < value < floor + _REACH * (state.incumbent.value - floor)
        )
        if within_reach and value < self._best_left - _FRESH_GAIN * (value - floor):
            self._best_left, state.stores.unrefined = value, outcome.x


class SerialDive(_Dive):
    """Continuous columns first, each at its cheap end, which builds a schedule job by job.

    Columns of rows that broke in recent dives go earlier.
    """

    name = "serial-dive"
    continuous_first = True
    _blame: Floats | None = None

    def strategy(self, state: State) -> tuple[Floats, Floats]:
        model = state.model
        self._blame = np.zeros(len(model.cost)) if self._blame is None else 0.9 * self._blame
        self._blame[np.unique(model.matrix[self.broken].indices)] += 0.9
        wanted = np.where(model.cost < 0, model.upper, model.lower)
        return state.rng.random(len(wanted)) - self._blame, np.clip(wanted, -1e12, 1e12)


def _ends(model: Model) -> tuple[Floats, Floats]:
    return (
        np.where(np.isfinite(model.lower), model.lower, np.minimum(model.upper, 0)),
        np.where(np.isfinite(model.upper), model.upper, np.maximum(model.lower, 0)),
    )
