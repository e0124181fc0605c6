"""Annealing whose moves are exact solves: sweeps under noisy costs, as the noise fades to none."""

import math
from dataclasses import dataclass

import numpy as np

from acpgnn.kernels.point import point_at
from acpgnn.kernels.sweep import Walk, new_walk
from acpgnn.kernels.tableau.space import SECONDS_PER_WORK
from acpgnn.search.execution.jobs import Job
from acpgnn.search.operators.sweeps import FIRST_SIZE, SweepJob, sweep_job
from acpgnn.search.parts.weighted import WeightedPasses, lp_chances
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import OperatorKind, SearchOperator
from acpgnn.search.state import State
from acpgnn.solvers.base import Outcome

_NOISE = 0.12  # the spread of a cost's logarithm as a run begins
_COOL_FROM = 0.9  # of a run; the rest has no noise
# Sizes follow a block's mean time. Beyond it, the search of a block grows faster than its gains.
_BLOCK_SECONDS, _BUDGET_SECONDS = 1.6e-3, 5e-3
_FIRST_SECONDS_PER_VARIABLE, _SHORTEST_RUN = 6e-5, 0.1  # about a dozen coverings
_GROWTH = 3.0
_FRESH_NOISE, _YOUNG = 0.08, 0.35  # a run from a fresh point replaces one that has got only so far


@dataclass
class _Run:
    walk: Walk
    seconds: float  # of the cores
    noise: float
    began: float
    is_fresh: bool = False
    spent: float = 0.0
    progress: float = 0.0

    def __post_init__(self) -> None:
        x = self.walk.point.x
        self.passes = WeightedPasses(lambda state: lp_chances(state, x))


class NoisySweeps(SearchOperator):
    """A run gains only at its end. After one that does comes a longer one.

    Sweeps that began before the LP was accurate have settled on a worse structure, which noise only
    slowly undoes. So a dive's point near the LP gets a short run of its own.
    """

    name = "noisy-sweeps"
    kind = OperatorKind.INCOMPLETE

    def __init__(self) -> None:
        self._run: _Run | None = None
        self._size, self._seconds, self._noise = float(FIRST_SIZE), 0.0, _NOISE
        self._pays: bool | None = None  # whether the last run did

    def ready(self, state: State) -> bool:
        return state.incumbent.found and (self._run is None or self._run.progress < 1)

    def untried(self, state: State) -> bool:
        is_fresh = self._run is not None and self._run.is_fresh
        is_new = self._pays is None or is_fresh or state.stores.fresh is not None
        return is_new and state.stores.descent.is_telling

    def seconds_needed(self, state: State) -> float:
        return 0.0 if self._run else _first_seconds(state) / state.workers

    def propose(self, state: State) -> Job:
        if state.stores.fresh is not None and self._run and self._run.progress < _YOUNG:
            self._run = None
        run = self._run = self._run or self._begin(state)
        # By the clock too, so that it has cooled by the deadline whatever share it gets.
        by_clock = (state.elapsed - run.began) / (state.elapsed - run.began + state.remaining)
        run.progress = max(run.spent / run.seconds, by_clock)
        noise = run.noise * max(1 - run.progress / _COOL_FROM, 0.0)
        growth = run.passes.growth(state)
        return sweep_job(state, run.walk, growth, round(self._size), _BUDGET_SECONDS, noise)

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        assert isinstance(job, SweepJob)
        if (run := self._run) is None or (swept := job.swept) is None:
            return
        job.count_blocks(state)
        run.passes.swept(swept.freed)
        run.spent += outcome.seconds
        haste = _BLOCK_SECONDS * swept.blocks / ((swept.work + swept.gpu_work) * SECONDS_PER_WORK)
        self._size *= 0.7 if swept.too_large else min(max(haste, 0.2), 5) ** 0.1
        self._size = min(max(self._size, 12), state.columns.movable_count / 2 + 1, 2000)
        is_last = self.running == 1 and run.progress >= 1
        if is_last or state.clock.closing:
            self._end(state, run)

    def progressed(self, state: State, step: Step) -> bool:
        return self._run is not None and (self._pays or self.untried(state))

    def _begin(self, state: State) -> _Run:
        x, state.stores.fresh = state.stores.fresh, None
        if x is not None:
            walk, self._size = new_walk(point_at(state.model, x)), FIRST_SIZE
            return _Run(walk, _first_seconds(state), _FRESH_NOISE, state.elapsed, True)
        seconds = self._seconds = max(self._seconds, _first_seconds(state))
        if self._pays and (1 + _GROWTH / 2) * seconds > state.remaining * state.workers:
            seconds = math.inf  # no longer one could follow, so this one ends with the run
        return _Run(new_walk(state.incumbent.point), seconds, self._noise, state.elapsed)

    def _end(self, state: State, run: _Run) -> None:
        before, x = state.incumbent.value, run.walk.point.x
        changed = np.flatnonzero(x != state.x).astype(np.int32)
        state.incumbent.offer_block(changed, x[changed])
        self._run, has_gained = None, before - state.incumbent.value > state.profile.negligible_gain
        if run.is_fresh and not has_gained:  # which says nothing of runs from the incumbent
            return
        self._pays = has_gained
        self._seconds = _GROWTH * run.spent if has_gained else self._seconds
        self._noise = self._noise if has_gained else _NOISE * 2 ** state.rng.normal()


def _first_seconds(state: State) -> float:
    return max(_FIRST_SECONDS_PER_VARIABLE * state.columns.movable_count, _SHORTEST_RUN)
