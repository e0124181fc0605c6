"""Fix and propagate, in a thread. A worker's LP then sets the continuous columns."""

import threading
from abc import abstractmethod
from collections import Counter

import numpy as np

from acpgnn.kernels.construct import net_locks
from acpgnn.kernels.model import Model
from acpgnn.kernels.point import point_at, violated_rows
from acpgnn.kernels.propagation import Domain, fix, new_domain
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
_ORDERS, _SERIAL = 8, 2  # in the serial one, continuous columns go first
_FIRST_DIVES = 60
_UNSEEN = 20  # an order goes on before new ones until its dives times its broken rows exceed this
_MEMORY = 0.99  # of a column's blame, after a dive
# Estimates, in distances from the LP's value: how far behind the incumbent a point may be to be
# refined, and how much better than the last such point.
_REACH, _FRESH_GAIN = 4.0, 0.2
_SWEEPS_GAIN = 0.05  # the second, for a point that sweeps begin from


class _Dive(Completion):
    """Each order learns from its dead ends: the columns of rows that broke go first next time.

    With continuous columns, a dive that meets no dead end is followed by its LP. Without a
    solution, so is one with fewer dead ends than any before. Its LP only minimises the violation,
    which leaves a repair the few rows that the integers break.
    """

    counted = False

    def __init__(self, step_seconds: float) -> None:
        super().__init__(step_seconds)
        self.dives: Counter[int] = Counter()  # by order
        self.broken: Ints = np.zeros(0, np.int32)  # the rows, after the last dive
        self.incomplete: Floats | None = None  # its point, until that goes to the LP
        self._blame: dict[int, Floats] = {}
        self._fewest_broken: dict[int, float] = {}
        self._fewest_dead_ends, self._dead_ends, self._is_nearer = np.inf, 0, False
        self._root: Domain | None = None

    @abstractmethod
    def strategy(self, state: State) -> tuple[int, Floats, Floats]:
        """An order's number, the columns' places in it, and the value that each would like."""

    def ready(self, state: State) -> bool:
        return not self.running and state.columns.movable_count > 0

    def propose(self, state: State) -> Job:
        self._is_nearer = False
        if (x := self.incomplete) is not None:
            self.incomplete = None
            block = np.flatnonzero(state.columns.continuous)
            return self._completing(state, x, block, may_break=self._dead_ends > 0)
        order, places, wanted = self.strategy(state)
        model, late = state.model, state.columns.continuous != (order == _SERIAL)
        rng = np.random.default_rng(state.draw_seed())
        self.dives[order] += 1

        def run(stop: threading.Event) -> Outcome:
            self._root = self._root or new_domain(model)
            domain, blame = self._root.copy(), _MEMORY * self._blame.get(order, np.zeros(len(late)))
            columns = np.lexsort((places, -blame, late)).astype(np.int32)
            self._dead_ends, entries = fix(model, domain, columns, wanted, _DIVE_ENTRIES, stop)
            x = np.clip(wanted, domain.lower, domain.upper)
            self.broken = violated_rows(model, point_at(model, x))
            if len(blamed := np.unique(model.matrix[self.broken].indices)):
                blame[blamed] += 1 + rng.random(len(blamed))
                self._blame[order] = blame
            fewest = self._fewest_broken
            self._is_nearer = len(self.broken) < min(fewest.values(), default=np.inf)
            fewest[order] = min(fewest.get(order, np.inf), len(self.broken))
            return Outcome("limit", x, work=1e-3 + entries * _SECONDS_PER_ENTRY)

        return ThreadJob(run=run)

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        super().absorb(state, job, outcome)
        if outcome.x is not None and isinstance(job, ThreadJob) and state.profile.mixed:
            nearer = self._dead_ends < self._fewest_dead_ends and not state.incumbent.found
            self._fewest_dead_ends = min(self._fewest_dead_ends, self._dead_ends)
            self.incomplete = outcome.x if nearer or self._dead_ends == 0 else None

    def progressed(self, state: State, step: Step) -> bool:
        return self._is_nearer and not state.incumbent.found


class PlainDive(_Dive):
    """The fewer rows an order has broken, the more dives it gets. It needs no LP's point."""

    name = "dive"
    _seed = 0

    def untried(self, state: State) -> bool:
        return self.dives.total() < _FIRST_DIVES and not state.incumbent.found

    def strategy(self, state: State) -> tuple[int, Floats, Floats]:
        model, (low, high) = state.model, _ends(state.model)
        # While it looks for a first solution, only the blame changes an order.
        self._seed = state.draw_seed() if state.incumbent.found or not self.dives else self._seed
        noise = np.random.default_rng(self._seed).random(len(low))
        order = min(
            (each for each in range(_ORDERS) if each != _SERIAL or state.profile.mixed),
            key=lambda each: self.dives[each] * (1 + self._fewest_broken.get(each, 0)) or _UNSEEN,
        )
        if order == _SERIAL:  # each at its cheap end, which builds a schedule job by job
            return order, noise, np.where(model.cost < 0, high, low)
        loose = np.where(net_locks(model) >= 0, low, high)
        cheap = np.select([model.cost > 0, model.cost < 0], [low, high], loose)
        in_order, on = np.arange(len(noise), dtype=float), np.where(high - low == 1, high, cheap)
        needed = np.zeros(len(noise), bool)  # by a row that zeros would break
        needed[model.matrix[(model.row_lower > 0) | (model.row_upper < 0)].indices] = True
        orders = {
            0: (in_order, loose),
            1: (noise - needed, np.where(needed, on, loose)),
            3: (in_order, on),
            4: (np.where(model.cost == 0, 1 + noise, noise), cheap),
            5: (model.cost * (1 + 0.2 * noise) + 1e-9 * noise, on),
            6: (noise, loose),
            7: (in_order, cheap),
        }
        return order, *orders[order]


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

    def strategy(self, state: State) -> tuple[int, Floats, Floats]:
        lp, (low, high) = state.stores.relaxation, _ends(state.model)
        assert lp is not None
        self._lp, spread = lp, 0.1 if self.untried(state) else state.rng.choice([0.1, 1.0])
        turn = self._dives_by_grade[lp.grade] % 3
        self._dives_by_grade[lp.grade] += 1
        fraction = np.clip(lp.x - low, 0, 1) * (1 + spread * state.rng.random(len(low)))
        eager = (fraction > 0.02) & state.profile.binary & (turn != 1)
        places = np.arange(len(low), dtype=float) if turn == 2 else -fraction
        return _ORDERS + turn, places, np.where(eager, high, lp.x)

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
