"""Feasibility jumps: towards a first solution, and then towards cheaper ones."""

import threading

import numpy as np

from acpgnn.kernels.jump import BEST, JumpState, advance, new_walk, synchronise
from acpgnn.kernels.point import Point, point_at
from acpgnn.search.execution.jobs import Job, ThreadJob
from acpgnn.search.scheduling.operator import Approach, OperatorKind, SearchOperator
from acpgnn.search.state import State
from acpgnn.solvers.base import Outcome

_ENTRIES_PER_CALL = 1_000_000
_CALLS_PER_START = 60  # about a second, which unit commitment with 300,000 variables needs
_SECONDS_PER_ENTRY = 1.5e-8


class Jump(SearchOperator):
    """From the best point so far; or `from_lp`, once at each grade of the LP's accuracy."""

    name = "jump"
    kind = OperatorKind.FIRST_SOLUTION

    def __init__(self, from_lp: bool = False) -> None:
        self._from_lp, self.approach = from_lp, Approach.LP if from_lp else Approach.SEARCH
        self._walk: JumpState | None = None
        self._own_attempt: Point | None = None
        self._lp_grade = (0, 0)
        self._undisturbed = _CALLS_PER_START * (not from_lp)  # before it follows others' attempts

    def ready(self, state: State) -> bool:
        can_move = state.columns.movable_count > 0 and _origin(state) is not None
        return can_move and not self.running and (not self._from_lp or self.untried(state))

    def untried(self, state: State) -> bool:
        return self._has_new_lp(state) or (self._undisturbed > 0 and not state.incumbent.found)

    def propose(self, state: State) -> Job:
        model, seed = state.model, state.draw_seed()
        calls = state.clock.turn_seconds / (_ENTRIES_PER_CALL * _SECONDS_PER_ENTRY)
        calls = min(int(calls), 1 + len(model.row_value) // 1000)
        walk = self._placed(state)
        self._undisturbed -= calls

        def run(stop: threading.Event) -> Outcome:
            before = walk.counters[BEST]
            synchronise(model, walk)
            for call in range(calls):
                advance(model, walk, _ENTRIES_PER_CALL, seed + call)
                if stop.is_set() or walk.counters[BEST] < before == np.inf:
                    break
            x = walk.best.copy() if walk.counters[BEST] < before else None
            if x is None and before == np.inf:
                x = walk.x.copy()  # may be the least violated point so far
            return Outcome("limit", x, work=(call + 1) * _ENTRIES_PER_CALL * _SECONDS_PER_ENTRY)

        return ThreadJob(run=run, block_size=state.columns.movable_count)

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        before = state.incumbent.least_violated
        super().absorb(state, job, outcome)
        if state.incumbent.least_violated is not before:
            self._own_attempt = state.incumbent.least_violated

    def _placed(self, state: State) -> JumpState:
        """The walk, where the next job is to take it up."""
        incumbent, lp, origin = state.incumbent, state.stores.relaxation, _origin(state)
        assert origin is not None
        if lp is not None and self._has_new_lp(state):
            self._lp_grade, self._undisturbed = lp.grade, _CALLS_PER_START
            self._walk, origin = None, point_at(state.model, lp.x)
        restart = self._walk is None or incumbent.value < self._walk.counters[BEST] - 1e-9
        if not incumbent.found and self._undisturbed <= 0:
            restart |= origin is not self._own_attempt
        walk = self._walk = self._walk or new_walk(state.model)
        if restart:
            walk.x[:], walk.counters[BEST], self._own_attempt = origin.x, incumbent.value, origin
        return walk

    def _has_new_lp(self, state: State) -> bool:
        """Other roundings do better wherever the incumbent has come near the LP."""
        lp = state.stores.relaxation
        is_new = self._from_lp and lp is not None and lp.grade > self._lp_grade
        return is_new and state.is_far_from_lp


def _origin(state: State) -> Point | None:
    return state.incumbent.point if state.incumbent.found else state.incumbent.least_violated
