"""Annealing as a way to optimise the block of variables that appear only in clauses."""

import threading
from dataclasses import dataclass

import numpy as np

from acpgnn.kernels.annealing.landscape import Landscape, build_landscape
from acpgnn.kernels.annealing.sweeps import anneal
from acpgnn.model.arrays import Floats
from acpgnn.search.jobs import Job, Operator, ThreadJob
from acpgnn.search.state import State, Step
from acpgnn.solvers.base import Outcome

_TEMPERATURES = (0.42, 1.1, 0.16)  # in mean clause weights; each is tried once, briefly
_TRIAL_SWEEPS = 40
_GROWTH = 6
_MOST_SWEEPS = 2_000_000
_REHEAT_SWEEPS = 3000
_REHEAT_SHARE = 0.025  # of the time limit, at most
_SECONDS_PER_VISIT = 8e-9


@dataclass(eq=False, kw_only=True)
class _Run(ThreadJob):
    temperature: float
    sweeps: int = 0


class _Annealer(Operator):
    """Answers are merged, and also kept for crossover, where a solver recombines them exactly."""

    landscape: Landscape | None = None

    def covers_all(self, state: State) -> bool:
        return self.landscape is not None and len(self.landscape.columns) >= state.movable_count

    def _job(self, state: State, x: Floats, temperature: float, sweeps: int, share: float) -> Job:
        """A run that takes at most `share` of the remaining time."""
        model, seed = state.model, state.draw_seed()
        seconds = np.inf if state.repeatable else max(share * state.remaining, 1e-3)
        # Columns outside the landscape are constants in it, and may have moved since.
        known = self.landscape if self.covers_all(state) else None

        def run(stop: threading.Event) -> Outcome:
            landscape = self.landscape = known or build_landscape(model, x, stop)
            if landscape is None:
                return Outcome("skipped")
            job.columns, job.block_size = landscape.columns, len(landscape.columns)
            values, job.sweeps = anneal(landscape, x, temperature, sweeps, seconds, seed, stop)
            visits = job.sweeps * len(landscape.core) + (0 if known else 10 * len(model.row_value))
            return Outcome("limit", values, work=1e-3 + _SECONDS_PER_VISIT * visits)

        job = _Run(run=run, temperature=temperature)
        return job

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        if outcome.x is not None:
            state.offer_from_block(job.columns, outcome.x)


class Annealing(_Annealer):
    """Trials of the temperature, then runs of growing length for as long as they pay.

    A long run gains nothing until it ends, so the portfolio's rates would starve it. It claims
    half the cores itself, and the solvers keep the others.
    """

    name = "annealing"
    share = 1000.0

    def __init__(self) -> None:
        self.sweep_seconds = 0.0
        self._trials: dict[float, float] = {}
        self._origin: Floats | None = None
        self._swept = _TRIAL_SWEEPS
        self._in_trials = self._pays = True

    @property
    def temperature(self) -> float | None:
        return None if self._in_trials else min(self._trials, key=self._trials.__getitem__)

    def ready(self, state: State) -> bool:
        cores = 1 if self._in_trials else max(1, state.workers // 2)
        return state.point is not None and self._pays and self.running < cores

    def propose(self, state: State) -> Job:
        if self.temperature is None:
            self._origin = state.x.copy() if self._origin is None else self._origin
            temperature = _TEMPERATURES[len(self._trials)]
            return self._job(state, self._origin, temperature, _TRIAL_SWEEPS, 0.3)
        sweeps = min(_GROWTH * self._swept, _MOST_SWEEPS)
        if not state.repeatable and 4 * sweeps * self.sweep_seconds > state.remaining:
            sweeps, self._pays = _MOST_SWEEPS, self.running + 1 < state.workers // 2  # the last
        share = 0.8 if state.workers > 1 else 0.6
        return self._job(state, state.x.copy(), self.temperature, sweeps, share)

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        assert isinstance(job, _Run)
        self._swept = job.sweeps
        if outcome.x is None:
            self._pays = False
        elif self._in_trials:
            self._trials[job.temperature] = float(np.sum(state.model.cost[job.columns] * outcome.x))
        super().absorb(state, job, outcome)

    def learn(self, state: State, step: Step) -> None:
        self.sweep_seconds = step.effort / max(self._swept, 1)
        longest = self._swept >= (_REHEAT_SWEEPS if state.repeatable else _MOST_SWEEPS)
        costly = step.effort > _REHEAT_SHARE * state.time_limit or self._swept > _REHEAT_SWEEPS
        if not self._in_trials and (longest or (costly and step.gain == 0)):
            self._pays = False
        self._in_trials = len(self._trials) < len(_TEMPERATURES)
        if not self._in_trials and not (self._swept and self.covers_all(state)):
            self._pays = False


class Reheating(_Annealer):
    """Short, cooler runs from the incumbent."""

    name = "reheating"
    _barren = 0

    def __init__(self, annealing: Annealing) -> None:
        self._annealing = annealing

    def ready(self, state: State) -> bool:
        self.landscape = self._annealing.landscape
        tried = self._annealing.temperature is not None
        return tried and self.landscape is not None and len(self.landscape.core) > 0

    def claim(self, state: State) -> float:
        return max(0.1, (8.0 if self.covers_all(state) else 1.0) * 0.9**self._barren)

    def propose(self, state: State) -> Job:
        assert self._annealing.temperature is not None
        affordable = _REHEAT_SHARE * state.time_limit / self._annealing.sweep_seconds
        sweeps = int(min(max(affordable, _TRIAL_SWEEPS), _REHEAT_SWEEPS))
        temperature = self._annealing.temperature * state.rng.uniform(0.45, 0.8)
        return self._job(state, state.x.copy(), temperature, sweeps, 0.5)

    def learn(self, state: State, step: Step) -> None:
        self._barren = 0 if step.gain > 0 else self._barren + 1
