"""Operators that build a solution afresh, and so need no incumbent."""

import threading
from collections.abc import Callable

import numpy as np

from acpgnn.kernels.construct import net_locks
from acpgnn.kernels.point import point_at, violated_rows
from acpgnn.kernels.propagation import dive
from acpgnn.kernels.subproblem import extract
from acpgnn.model.arrays import Floats, Ints
from acpgnn.search.jobs import Job, Operator, SolverJob, ThreadJob
from acpgnn.search.state import State, Step
from acpgnn.solvers.base import Outcome, Task

_DIVE_ENTRIES = 1e8
_SECONDS_PER_ENTRY = 1e-8
_MOST_FRACTIONAL = 20_000
_URGENT_SHARE = 30.0


class _Completion(Operator):
    """Has a solver complete a point that need not be feasible."""

    def __init__(self, step_seconds: float, until: Callable[[State], bool]) -> None:
        self._until = until
        self._step_seconds = step_seconds
        self._base = np.zeros(0)

    def ready(self, state: State) -> bool:
        return not self.running and state.movable_count > 0 and not self._until(state)

    def _completing(self, state: State, x: Floats, block: Ints) -> Job:
        point = point_at(state.model, x)
        sub = extract(state.model, point, state.scratch, block.astype(np.int32), feasible=False)
        self._base = point.x
        task = Task(sub.milp, state.within_time(2 * self._step_seconds), seed=state.draw_seed())
        return SolverJob(task=task, solver=state.solver, columns=sub.columns, block_size=len(block))

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        if outcome.x is not None:
            x = outcome.x if job.columns is None else self._base.copy()
            if job.columns is not None:
                x[job.columns] = outcome.x
            state.offer(x)

    def learn(self, state: State, step: Step) -> None:
        if state.point is not None:
            self.share = 1.0 if step.gain > 0 else max(0.05, 0.7 * self.share)


class Rens(_Completion):
    """Fix the integers that the LP leaves integral, bar the cheapest to move (Berthold 2014)."""

    name = "rens"
    _extra = 0.5  # further integers to free, for each fractional one
    _final_tries = 0.0

    def claim(self, state: State) -> float:
        owed = state.relaxation is not None and state.relaxation.final and self._final_tries < 2
        return _URGENT_SHARE if owed else self.share

    def ready(self, state: State) -> bool:
        self.counted = state.point is not None
        lp = state.relaxation
        if lp is None or not super().ready(state):
            return False
        return state.point is None or lp.fractional_count < _MOST_FRACTIONAL

    def propose(self, state: State) -> Job:
        assert state.relaxation is not None
        lp, decisions = state.relaxation, state.decisions
        distance = np.abs(lp.x - np.rint(lp.x))[decisions]
        price = np.abs(lp.reduced_cost[decisions]) + 1e-9
        noise = state.rng.uniform(0.5, 1.5, len(decisions))
        order = np.argsort(np.where(distance > 0.01, -distance, price) * noise)
        count = int((1 + self._extra) * max(20, (distance > 0.01).sum()))
        block = np.union1d(decisions[order[:count]], np.flatnonzero(state.continuous))
        return self._completing(state, lp.x, block)

    def learn(self, state: State, step: Step) -> None:
        super().learn(state, step)
        if state.relaxation is not None and state.relaxation.final:
            self._final_tries += 0.4 if step.status == "infeasible" else 1  # that is soon known
        finished = step.status in ("optimal", "infeasible")
        self._extra = min((1 + self._extra) * (1.8 if finished else 0.7), 1e6) - 1


class Dive(_Completion):
    """Fix and propagate, in another order each time; then an LP for the continuous columns."""

    name = "dive"
    counted = False

    def __init__(self, step_seconds: float, until: Callable[[State], bool]) -> None:
        super().__init__(step_seconds, until)
        self._dives = self._final_dives = self._plain_dives = self._guided_dives = 0
        self._unpolished: Floats | None = None
        self._fewest_broken = {False: np.inf, True: np.inf}  # by whether the dive was serial
        self._blame = np.zeros(0)

    def claim(self, state: State) -> float:
        """Each kind of dive gets an early try, since one that suits a model gains at a stroke."""
        untried = self._dives < 2 or self._owes_guided(state) or self._unpolished is not None
        return _URGENT_SHARE if untried else 3.0 if state.point is None else self.share

    def propose(self, state: State) -> Job:
        if self._unpolished is not None:
            x, self._unpolished = self._unpolished, None
            return self._completing(state, x, np.flatnonzero(state.continuous).astype(np.int32))
        self._dives += 1
        model, mixed = state.model, bool(state.continuous.any() and state.integer.any())
        # Fixing continuous columns first, as early as they fit, builds a schedule job by job.
        serial = mixed and (self._dives == 2 or (self._dives > 2 and self._favours_serial(state)))
        priority, wanted = self._serial_strategy(state) if serial else self._strategy(state)

        def run(stop: threading.Event) -> Outcome:
            order = np.lexsort((priority, state.continuous != serial)).astype(np.int32)
            x, dead_ends, entries = dive(model, order, wanted, _DIVE_ENTRIES, stop)
            if mixed:
                broken = violated_rows(model, point_at(model, x))
                self._fewest_broken[serial] = min(self._fewest_broken[serial], len(broken))
            if serial:
                self._blame[np.unique(model.matrix[broken].indices)] += 1
            self._unpolished = x if mixed and dead_ends == 0 else None
            return Outcome("limit", x, work=1e-3 + entries * _SECONDS_PER_ENTRY)

        return ThreadJob(run=run)

    def _owes_guided(self, state: State) -> bool:
        return state.relaxation is not None and state.relaxation.final and self._final_dives < 2

    def _favours_serial(self, state: State) -> bool:
        if self._owes_guided(state):
            return False
        leads = self._fewest_broken[True] < self._fewest_broken[False]
        return bool(state.rng.random() < (0.8 if leads else 0.1))

    def _serial_strategy(self, state: State) -> tuple[Floats, Floats]:
        """Each at its cheap end; those of rows that broke in recent dives go first."""
        model = state.model
        self._blame = 0.9 * self._blame if len(self._blame) else np.zeros(len(model.cost))
        wanted = np.where(model.cost < 0, model.upper, model.lower)
        return state.rng.random(len(wanted)) - self._blame, np.clip(wanted, -1e12, 1e12)

    def _strategy(self, state: State) -> tuple[Floats, Floats]:
        """Which columns go first, and the value that each would like."""
        model, noise = state.model, state.rng.random(len(state.model.cost))
        low = np.where(np.isfinite(model.lower), model.lower, np.minimum(model.upper, 0))
        high = np.where(np.isfinite(model.upper), model.upper, np.maximum(model.lower, 0))
        lp = state.relaxation
        if lp is not None and (self._guided_dives < self._plain_dives or self._owes_guided(state)):
            self._guided_dives += 1
            self._final_dives += lp.final
            fraction = np.clip(lp.x - low, 0, 1) * (1 + state.rng.choice([0.1, 1.0]) * noise)
            eager = (fraction > 0.02) & state.integer & (high - low == 1)
            return -fraction, np.where(eager & (self._guided_dives % 2 == 0), high, lp.x)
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
        turn, self._plain_dives = self._plain_dives, self._plain_dives + 1
        return strategies[turn if turn < len(strategies) else state.rng.integers(len(strategies))]
