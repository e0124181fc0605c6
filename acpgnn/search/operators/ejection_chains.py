"""Annealing by chains of moves, on models whose rows are neither clauses nor packing rows."""

import threading
from dataclasses import dataclass

import numpy as np

from acpgnn.kernels.ejection_chains.index import ChainIndex, link
from acpgnn.kernels.ejection_chains.search import Annealed, anneal
from acpgnn.runtime.sweep_schedule import SweepSchedule
from acpgnn.search.execution.jobs import Job, ThreadJob
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import OperatorKind, SearchOperator
from acpgnn.search.state import State
from acpgnn.solvers.base import Outcome

_SWEEP_SECONDS = 1.5e-3
_FIRST_SWEEPS = 100
_LEAST_PASSES = 12  # with fewer, even a cool run ends worse than it began
_GROWTH = 1.5
_TRIALS = (0.0, 0.1, 0.6)  # times a small loss; each of these was the best on some model
_REFINING = 0.05  # likewise; cool enough to keep the structure of another operator's point
_RANGE = (1e-4, 1e6)  # likewise; a model on which no chain succeeds would heat up for ever
_SMALL_LOSS = 0.2  # the quantile of what the first run's rejected chains would have lost


@dataclass(eq=False, kw_only=True)
class _Run(ThreadJob):
    temperature: float
    origin: float | None  # the incumbent's value, if it starts from there
    result: Annealed | None = None


class EjectionChains(SearchOperator):
    """A descent measures the losses, trials find a temperature, and each run then corrects it."""

    name = "chains"
    kind = OperatorKind.INCOMPLETE

    def __init__(self) -> None:
        self._index: ChainIndex | None = None
        self._small_loss, self._temperature, self._spent = 1.0, 0.0, 0.0
        self._was_level, self._least_sweeps = False, _FIRST_SWEEPS
        self._runs, self._sweeps = 0, float(_FIRST_SWEEPS)

    def ready(self, state: State) -> bool:
        awaits_trial = self.running and self._runs < len(_TRIALS)
        return state.incumbent.found and (not awaits_trial or self._may_refine(state))

    def untried(self, state: State) -> bool:
        return self._runs < len(_TRIALS) or self._may_refine(state)

    def propose(self, state: State) -> Job:
        model, x, seed, sweeps = state.model, state.x.copy(), state.draw_seed(), int(self._sweeps)
        seconds = state.clock.mode.allowed(state.remaining / 2)
        temperature = self._temperature * 2 ** state.rng.normal()
        origin: float | None = state.incumbent.value
        if self._may_refine(state) and state.stores.unrefined is not None:
            x, state.stores.unrefined, origin = state.stores.unrefined, None, None
            temperature, sweeps = _REFINING * self._small_loss, self._least_sweeps
        elif self._runs < len(_TRIALS):
            temperature = _TRIALS[self._runs] * self._small_loss

        def run(stop: threading.Event) -> Outcome:
            index = self._index = self._index or link(model)
            if len(index.starts) == 0:
                return Outcome("skipped", work=1.0)
            schedule = SweepSchedule(sweeps, seconds, stop)
            job.result = anneal(model, index, x, temperature, schedule, seed)
            work = 1e-3 + _SWEEP_SECONDS * schedule.done
            return Outcome("limit", job.result.x, work=work, seconds=schedule.elapsed)

        job = _Run(run=run, temperature=temperature, origin=origin, block_size=len(x))
        return job

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        assert isinstance(job, _Run)
        super().absorb(state, job, outcome)
        if outcome.x is None or job.result is None or job.origin is None:
            return
        change = state.incumbent.value_of(outcome.x) - job.origin
        if self._runs == 0:
            seconds = state.clock.mode.measure(outcome.seconds, outcome.work)
            self._calibrate(state, job.result, seconds)
            return
        # Ending worse, it was too hot for its length. Ending level, it never left its valley.
        self._was_level = abs(change) <= state.profile.negligible_gain
        factor = 10.0 if self._was_level else 0.5 if change > 0 else 1.5
        temperature = float(np.sqrt(self._temperature * factor * job.temperature))
        coldest, hottest = (self._small_loss * limit for limit in _RANGE)
        self._temperature = min(max(temperature, coldest), hottest)

    def learn(self, state: State, step: Step) -> None:
        self._runs, self._spent = self._runs + 1, self._spent + step.effort
        if self._runs >= len(_TRIALS) and not self._was_level:
            # No run is a larger bet than half of all that went before.
            affordable = self._sweeps * self._spent / (2 * step.effort + 1e-9)
            self._sweeps = max(self._sweeps, min(_GROWTH * self._sweeps, affordable))

    def _calibrate(self, state: State, descent: Annealed, seconds: float) -> None:
        assert self._index is not None
        losses = descent.losses if len(descent.losses) else [self._index.unit]
        self._small_loss = float(np.quantile(losses, _SMALL_LOSS))
        self._temperature = _TRIALS[1] * self._small_loss
        needed = _FIRST_SWEEPS * _LEAST_PASSES / max(descent.passes, 1e-9)
        affordable = 2 * state.clock.turn_seconds * _FIRST_SWEEPS / seconds
        self._sweeps = self._least_sweeps = int(max(_FIRST_SWEEPS, min(needed, affordable)))

    def _may_refine(self, state: State) -> bool:
        return self._runs > 0 and state.stores.unrefined is not None
