"""Feasibility jumps: towards a first solution, and then towards cheaper ones."""

import threading

import numpy as np

from acpgnn.kernels.jump import BEST, JumpState, advance, new_walk, synchronise
from acpgnn.kernels.point import Point
from acpgnn.search.execution.jobs import Job, ThreadJob
from acpgnn.search.scheduling.operator import OperatorKind, SearchOperator
from acpgnn.search.state import State
from acpgnn.solvers.base import Outcome

_ENTRIES_PER_CALL = 1_000_000
_CALLS_PER_JOB = 20
_SECONDS_PER_ENTRY = 1.5e-8


class Jump(SearchOperator):
    name = "jump"
    kind = OperatorKind.FIRST_SOLUTION

    def __init__(self) -> None:
        self._walk: JumpState | None = None
        self._own_attempt: Point | None = None

    def ready(self, state: State) -> bool:
        can_move = state.columns.movable_count > 0 and _origin(state) is not None
        return can_move and not self.running

    def propose(self, state: State) -> Job:
        model, seed = state.model, state.draw_seed()
        origin = _origin(state)
        assert origin is not None
        restart = self._walk is None or state.incumbent.value < self._walk.counters[BEST] - 1e-9
        restart |= not state.incumbent.found and origin is not self._own_attempt
        walk = self._walk = self._walk or new_walk(model)
        if restart:
            walk.x[:] = origin.x
            walk.counters[BEST] = state.incumbent.value

        def run(stop: threading.Event) -> Outcome:
            before = walk.counters[BEST]
            synchronise(model, walk)
            for call in range(min(_CALLS_PER_JOB, 1 + len(model.row_value) // 1000)):
                advance(model, walk, _ENTRIES_PER_CALL, seed + call)
                if stop.is_set() or walk.counters[BEST] < before == np.inf:
                    break
            x = walk.best.copy() if walk.counters[BEST] < before else None
            if x is None and before == np.inf:
                x = walk.x.copy()  # may be the least violated point so far
            return Outcome("limit", x, work=(call + 1) * _ENTRIES_PER_CALL * _SECONDS_PER_ENTRY)

        self._own_attempt = origin
        return ThreadJob(run=run, block_size=state.columns.movable_count)

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        before = state.incumbent.least_violated
        super().absorb(state, job, outcome)
        if state.incumbent.least_violated is not before:
            self._own_attempt = state.incumbent.least_violated


def _origin(state: State) -> Point | None:
    return state.incumbent.point if state.incumbent.found else state.incumbent.least_violated
