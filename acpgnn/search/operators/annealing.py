"""Annealing and message passing, on a model's clauses or packing rows."""

import threading
from abc import abstractmethod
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
from acpgnn.search.state.annealing_models import DETECTORS, AnnealingModel
from acpgnn.solvers.base import Outcome

_DETECTION_SECONDS_PER_ENTRY = 8e-8
_TRIAL_SWEEPS = 40
# Variables times sweeps, for a trial on a small model. On a set cover of 1,000 variables, 40 sweeps
# could not tell the temperatures apart.
_LEAST_TRIAL_STEPS = 400_000
_GROWTH = 6
_REHEAT_SWEEPS = 3000
_REHEAT_SHARE = 0.025  # of the time limit, at most
_REHEAT_WARMTH = (0.15, 0.8)  # as parts of the temperature that the trials chose
_MESSAGE_SWEEPS = (40, 300)  # a quick answer, then runs beyond which little more is gained
_MESSAGE_SHARES = (0.65, 0.5)  # of the time that remains, at most


class _OnStructure(SearchOperator):
    """Its first job reads the model in the form that it needs, unless another's has done that."""

    kind = OperatorKind.INCOMPLETE

    def __init__(self, structure: str) -> None:
        self._structure = structure

    @abstractmethod
    def _can_run(self, state: State, model: AnnealingModel) -> bool: ...

    @abstractmethod
    def _run(self, state: State, model: AnnealingModel) -> Job: ...

    def ready(self, state: State) -> bool:
        if self._structure not in state.stores.annealing:
            return state.incumbent.found
        model = state.stores.annealing[self._structure]
        return model is not None and self._can_run(state, model)

    def seconds_needed(self, state: State) -> float:
        return 0.0  # a run is cut to fit

    def propose(self, state: State) -> Job:
        forms, searched, x = state.stores.annealing, state.model, state.x.copy()
        if (model := forms.setdefault(self._structure, None)) is not None:
            return self._run(state, model)

        def detect(stop: threading.Event) -> Outcome:
            forms[self._structure] = DETECTORS[self._structure](searched, x, stop)
            work = 1e-3 + _DETECTION_SECONDS_PER_ENTRY * len(searched.row_value)
            return Outcome("limit", work=work)

        return ThreadJob(run=detect, is_step=False)


@dataclass(eq=False, kw_only=True)
class _Run(ThreadJob):
    temperature: float
    is_reheat: bool
    sweeps: int = 0
    reached: float = np.inf  # the run's own value


class Annealing(_OnStructure):
    """Trials of the temperature, then hot runs of growing length, and reheats between them.

    A reheat is short and cool. It differs from the incumbent in scattered clusters, and the merge
    takes those that gain. That flips whole clusters, which single flips cannot on sparse graphs.
    """

    name = "annealing"

    def __init__(self, structure: str) -> None:
        super().__init__(structure)
        self._trials: dict[float, float] = {}
        self._origin: Floats | None = None  # of the trials
        self._temperature, self._warmth, self._sweep_seconds = 0.0, 0.6, 0.0
        self._swept, self._hot_runs = _TRIAL_SWEEPS, 0  # by the last one; under way
        self._pays = True  # whether a longer run is to follow
        self._last: _Run | None = None  # to answer

    def untried(self, state: State) -> bool:
        return self._pays

    def _can_run(self, state: State, model: AnnealingModel) -> bool:
        if self._temperature:
            return model.sweep_work > 0
        return self._pays and len(self._trials) + self.running < self._trial_count(model)

    def _run(self, state: State, model: AnnealingModel) -> Job:
        clock, most_hot = state.clock, max(1, state.workers // 2)
        if not self._temperature:
            self._origin = state.x.copy() if self._origin is None else self._origin
            sweeps = max(_LEAST_TRIAL_STEPS // max(model.size, 1000), _TRIAL_SWEEPS)
            temperature = model.temperatures[len(self._trials) + self.running]
            return self._job(state, model, temperature, sweeps, 0.3)
        is_due = self._pays or (model.whole and state.rng.random() < 0.5)
        if not is_due or self._hot_runs >= most_hot:
            affordable = _REHEAT_SHARE * clock.time_limit / self._sweep_seconds
            sweeps = int(min(max(affordable, _TRIAL_SWEEPS), _REHEAT_SWEEPS))
            warmth = float(np.clip(self._warmth * state.rng.uniform(0.6, 1.4), *_REHEAT_WARMTH))
            return self._job(state, model, warmth * self._temperature, sweeps, 0.5, True)
        sweeps = min(self._swept * (_GROWTH if self._pays else 1), clock.mode.longest_anneal)
        if self._pays and 4 * sweeps * self._sweep_seconds > clock.mode.allowed(state.remaining):
            sweeps, self._pays = (
                clock.mode.longest_anneal,
                self._hot_runs + 1 < most_hot,
            )  # the last
        return self._job(state, model, self._temperature, sweeps, 0.8 if state.workers > 1 else 0.6)

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        before = state.incumbent.value
        super().absorb(state, job, outcome)
        if not isinstance(job, _Run):
            return
        self._last, self._hot_runs = job, self._hot_runs - (not job.is_reheat)
        if job.is_reheat and outcome.x is not None:
            # Too hot, the clusters join up and are judged as one; too cold, nothing changes.
            factor = 1.0 if state.incumbent.value < before else 0.7 if job.reached > before else 1.3
            self._warmth = (self._warmth * factor * job.temperature / self._temperature) ** 0.5

    def learn(self, state: State, step: Step) -> None:
        run, model = self._last, state.stores.annealing[self._structure]
        if run is None or model is None or run.is_reheat:
            return
        self._swept, self._sweep_seconds = run.sweeps or 1, step.effort / max(run.sweeps, 1)
        self._pays &= run.reached < np.inf
        if self._temperature:
            costly = step.effort > _REHEAT_SHARE * state.clock.time_limit
            costly |= run.sweeps > _REHEAT_SWEEPS
            beaten = step.gain == 0 or run.reached > state.stores.best_by_messages
            self._pays &= run.sweeps < state.clock.mode.longest_anneal and not (costly and beaten)
            return
        self._trials[run.temperature] = run.reached
        if len(self._trials) == self._trial_count(model):
            self._temperature, self._origin = min(self._trials, key=self._trials.__getitem__), None
            self._pays &= run.sweeps > 0 and model.whole

    def _trial_count(self, model: AnnealingModel) -> int:
        """The cold one is tried only if the hot one has lost."""
        usual, hot = (self._trials.get(each) for each in model.temperatures[:2])
        return 3 if usual is not None and hot is not None and usual <= hot else 2

    def _job(
        self, state: State, model: AnnealingModel, temperature: float, sweeps: int, share: float,
        is_reheat: bool = False,
    ) -> Job:  # fmt: skip
        """A run that takes at most `share` of the remaining time."""
        x, seed = state.x.copy() if self._origin is None else self._origin, state.draw_seed()
        searched, seconds = state.model, state.clock.mode.allowed(share * state.remaining)
        self._hot_runs += not is_reheat

        def run(stop: threading.Event) -> Outcome:
            schedule = SweepSchedule(sweeps, seconds, stop)
            found = model.anneal(x, temperature, schedule, seed)
            job.sweeps, job.reached = schedule.done, value_of(searched, found)
            if is_reheat:  # this leaves the loop only the changes that hold
                job.columns, found = kept_changes(searched, x, found)
            return Outcome("limit", found, work=1e-3 + schedule.done * model.sweep_work)

        job = _Run(run=run, temperature=temperature, is_reheat=is_reheat, block_size=model.size)
        return job


class Messages(_OnStructure):
    """Each run solves the model afresh."""

    name = "messages"
    _runs = 0

    def untried(self, state: State) -> bool:
        return self._runs < len(_MESSAGE_SWEEPS)

    def _can_run(self, state: State, model: AnnealingModel) -> bool:
        return model.message_work > 0 and not self.running

    def _run(self, state: State, model: AnnealingModel) -> Job:
        turn, seed = min(self._runs, len(_MESSAGE_SWEEPS) - 1), state.draw_seed()
        seconds = state.clock.mode.allowed(_MESSAGE_SHARES[turn] * state.remaining)

        def run(stop: threading.Event) -> Outcome:
            schedule = SweepSchedule(_MESSAGE_SWEEPS[turn], seconds, stop)
            x = model.pass_messages(schedule, seed)
            return Outcome("limit", x, work=1e-3 + schedule.done * model.message_work)

        return ThreadJob(run=run, block_size=model.size)

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        if outcome.x is not None:
            value = state.incumbent.value_of(outcome.x)
            state.stores.best_by_messages = min(state.stores.best_by_messages, value)
        super().absorb(state, job, outcome)

    def learn(self, state: State, step: Step) -> None:
        self._runs += 1
