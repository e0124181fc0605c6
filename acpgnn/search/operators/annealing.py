"""Annealing on clauses or packing rows: long hot runs, and short ones near the incumbent."""

import threading
from dataclasses import dataclass

import numpy as np

from acpgnn.kernels.model import value_of
from acpgnn.kernels.point import kept_changes
from acpgnn.model.arrays import Floats
from acpgnn.runtime.sweep_schedule import SweepSchedule
from acpgnn.search.execution.jobs import Job, ThreadJob
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import OperatorKind, SearchOperator
from acpgnn.search.state import State
from acpgnn.search.state.stores import AnnealingState
from acpgnn.solvers.base import Outcome

_TRIAL_SWEEPS = 40
# Variables times sweeps, for a trial on a small model. On a set cover of 1,000 variables, 40 sweeps
# could not tell the temperatures apart.
_LEAST_TRIAL_STEPS = 400_000
_GROWTH = 6
_REHEAT_SWEEPS = 3000
_REHEAT_SHARE = 0.025  # of the time limit, at most
_REHEAT_WARMTH = (0.15, 0.8)  # as parts of the temperature that the trials chose


@dataclass(eq=False, kw_only=True)
class _Run(ThreadJob):
    temperature: float
    sweeps: int = 0
    reached: float = np.inf  # the run's own value


class _Annealer(SearchOperator):
    kind = OperatorKind.INCOMPLETE
    _merges_first = False  # in its own thread, which leaves the loop only the changes that hold

    def __init__(self, structure: str) -> None:
        self._structure = structure

    def _annealing(self, state: State) -> AnnealingState:
        return state.stores.annealing[self._structure]

    def _job(self, state: State, x: Floats, temperature: float, sweeps: int, share: float) -> Job:
        """A run that takes at most `share` of the remaining time."""
        model, seed = self._annealing(state).model, state.draw_seed()
        searched, seconds = state.model, state.clock.mode.allowed(share * state.remaining)

        def run(stop: threading.Event) -> Outcome:
            schedule = SweepSchedule(sweeps, seconds, stop)
            found = model.anneal(x, temperature, schedule, seed)
            job.sweeps = schedule.done
            job.reached = value_of(searched, found)
            if self._merges_first:
                job.columns, found = kept_changes(searched, x, found)
            return Outcome("limit", found, work=1e-3 + schedule.done * model.sweep_work)

        job = _Run(run=run, temperature=temperature, block_size=model.size)
        return job


class Annealing(_Annealer):
    """Trials of the temperature, then runs of growing length for as long as they pay.

    Its answers are also kept for crossover, where a solver recombines them exactly.
    """

    name = "annealing"

    def __init__(self, structure: str) -> None:
        super().__init__(structure)
        self._trials: dict[float, float] = {}
        self._origin: Floats | None = None
        self._swept = _TRIAL_SWEEPS
        self._reached = np.inf  # the last run's own value
        self._pays = True

    def ready(self, state: State) -> bool:
        annealing = state.stores.annealing.get(self._structure)
        if annealing is None or not (self._pays or (annealing.model.whole and self._swept)):
            return False
        if annealing.temperature is None:
            return len(self._trials) + self.running < self._trial_count(annealing)
        return self.running < max(1, state.workers // 2)

    def untried(self, state: State) -> bool:
        """A longer run may win where the last one lost."""
        return self._pays

    def propose(self, state: State) -> Job:
        annealing = self._annealing(state)
        if annealing.temperature is None:
            self._origin = state.x.copy() if self._origin is None else self._origin
            temperature = annealing.model.temperatures[len(self._trials) + self.running]
            sweeps = _LEAST_TRIAL_STEPS // max(annealing.model.size, 1000)
            return self._job(state, self._origin, temperature, max(sweeps, _TRIAL_SWEEPS), 0.3)
        longest = state.clock.mode.longest_anneal
        sweeps = min(self._swept * (_GROWTH if self._pays else 1), longest)
        if self._pays and 4 * sweeps * annealing.sweep_seconds > state.clock.mode.allowed(state.remaining):
            sweeps, self._pays = longest, self.running + 1 < state.workers // 2  # the last
        share = 0.8 if state.workers > 1 else 0.6
        return self._job(state, state.x.copy(), annealing.temperature, sweeps, share)

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        assert isinstance(job, _Run)
        self._swept = job.sweeps
        if outcome.x is None:
            self._pays = False
            return
        self._reached = job.reached
        if self._annealing(state).temperature is None:
            self._trials[job.temperature] = self._reached
        super().absorb(state, job, outcome)

    def learn(self, state: State, step: Step) -> None:
        annealing = self._annealing(state)
        annealing.sweep_seconds = step.effort / max(self._swept, 1)
        if annealing.temperature is not None:
            costly = (
                step.effort > _REHEAT_SHARE * state.clock.time_limit or self._swept > _REHEAT_SWEEPS
            )
            beaten = step.gain == 0 or self._reached > state.stores.best_by_messages
            self._pays &= self._swept < state.clock.mode.longest_anneal and not (costly and beaten)
        elif len(self._trials) == self._trial_count(annealing):
            annealing.temperature = min(self._trials, key=self._trials.__getitem__)
            self._origin = None
            self._pays &= self._swept > 0 and annealing.model.whole

    def _trial_count(self, annealing: AnnealingState) -> int:
        """The cold one is tried only if the hot one has lost."""
        usual, hot = (self._trials.get(each) for each in annealing.model.temperatures[:2])
        return 3 if usual is not None and hot is not None and usual <= hot else 2


class Reheating(_Annealer):
    """Short, cooler runs from the incumbent.

    Each differs from it in scattered clusters, and the merge takes those that gain. That flips
    whole clusters at once, which single flips cannot do on sparse graphs.
    """

    name = "reheating"
    _merges_first = True
    _warmth = 0.6

    def ready(self, state: State) -> bool:
        annealing = state.stores.annealing.get(self._structure)
        return bool(annealing and annealing.temperature and annealing.model.sweep_work)

    def propose(self, state: State) -> Job:
        annealing = self._annealing(state)
        assert annealing.temperature is not None
        affordable = _REHEAT_SHARE * state.clock.time_limit / annealing.sweep_seconds
        sweeps = int(min(max(affordable, _TRIAL_SWEEPS), _REHEAT_SWEEPS))
        warmth = float(np.clip(self._warmth * state.rng.uniform(0.6, 1.4), *_REHEAT_WARMTH))
        return self._job(state, state.x.copy(), warmth * annealing.temperature, sweeps, 0.5)

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        assert isinstance(job, _Run)
        before, chosen = state.incumbent.value, self._annealing(state).temperature
        super().absorb(state, job, outcome)
        if outcome.x is None or chosen is None:
            return
        # Too hot, the clusters join up and are judged as one; too cold, nothing changes.
        melted = job.reached > before
        warmth = (
            job.temperature
            / chosen
            * (1.0 if state.incumbent.value < before else 0.7 if melted else 1.3)
        )
        self._warmth = float(np.sqrt(self._warmth * warmth))
