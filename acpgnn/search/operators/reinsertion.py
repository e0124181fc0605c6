"""Schedules: place the jobs one by one, then take some out and put them back, without a solver."""

import sys
import threading
from dataclasses import dataclass

import numpy as np

from acpgnn.kernels.model import value_of
from acpgnn.kernels.scheduling.rebuilding import (
    SIZES,
    Builder,
    MoveStatistics,
    ScheduleSearch,
)
from acpgnn.runtime.sweep_schedule import SweepSchedule
from acpgnn.search.execution.jobs import Job, ThreadJob
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import OperatorKind, SearchOperator
from acpgnn.search.state import State
from acpgnn.solvers.base import Outcome

_SECONDS_PER_NONZERO = 1e-6  # of a run, at least, so that its set-up stays a small part
_SECONDS_PER_ENTRY = 1e-8
_MEMORY = 0.8  # what is left of the statistics after a run
_LEAST_SHARE = 0.08  # for each size, as a part of the best one's


@dataclass(eq=False, kw_only=True)
class _Run(ThreadJob):
    walk: ScheduleSearch | None  # None while constructing
    moves: MoveStatistics | None = None


class Reinsertion(SearchOperator):
    """The sizes of move share each run by what they have lately gained."""

    name = "reinsertion"
    kind = OperatorKind.FIRST_SOLUTION

    def __init__(self) -> None:
        self._order: list[int] = []  # of the jobs; the thread that constructs keeps improving it
        self._moves = MoveStatistics(np.zeros(len(SIZES)), np.zeros(len(SIZES)))
        self._walks: list[ScheduleSearch] = []  # those that no thread has now
        self._runs = 0

    def ready(self, state: State) -> bool:
        builds = not state.incumbent.found or self._runs == 0
        return self.running < (1 if builds else max(1, state.workers // 2))

    def propose(self, state: State) -> Job:
        model, job_structure, seed = state.model, state.profile.job_structure, state.draw_seed()
        assert job_structure is not None
        walk = None if not state.incumbent.found or self._runs == 0 else self._take_walk(state)
        seconds = state.clock.within_time(
            max(state.clock.turn_seconds, _SECONDS_PER_NONZERO * len(model.row_value))
        )
        rates = self._moves.gain / (self._moves.entries + 1)
        shares = _LEAST_SHARE + rates / (rates.max() or 1)

        def run(stop: threading.Event) -> Outcome:
            steps, builder = (
                SweepSchedule(sys.maxsize, seconds, stop),
                Builder(model, job_structure, seed),
            )
            if walk is None:
                self._order = self._order or builder.by_release()
                x = builder.construct(self._order, steps)
            else:
                job.moves = builder.improve(walk, shares, steps)
                x = walk.best.copy()
            return Outcome("limit", x, work=1e-3 + _SECONDS_PER_ENTRY * builder.entries_read)

        job = _Run(run=run, walk=walk, block_size=len(model.cost))
        return job

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        assert isinstance(job, _Run)
        super().absorb(state, job, outcome)
        if job.walk is not None:
            self._walks.append(job.walk)
        for kept, new in zip(self._moves, job.moves or (), strict=False):
            kept[:] = _MEMORY * kept + new

    def learn(self, state: State, step: Step) -> None:
        self._runs += 1

    def _take_walk(self, state: State) -> ScheduleSearch:
        """A walk goes on where it was, unless someone else has found better than it ever did."""
        x, value = state.x.copy(), value_of(state.model, state.x)
        walk = self._walks.pop() if self._walks else ScheduleSearch(x, value)
        if value < walk.least:
            walk.go_to(x, value)
        return walk
