"""Message passing on clauses or packing rows. Each run solves the model afresh."""

import threading

from acpgnn.runtime.sweep_schedule import SweepSchedule
from acpgnn.search.execution.jobs import Job, ThreadJob
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import OperatorKind, SearchOperator
from acpgnn.search.state import State
from acpgnn.solvers.base import Outcome

_SWEEPS = (40, 300)  # a quick answer, then runs beyond which little more is gained
_TIME_SHARES = (0.65, 0.5)  # of what remains, at most


class Messages(SearchOperator):
    name = "messages"
    kind = OperatorKind.INCOMPLETE

    def __init__(self, structure: str) -> None:
        self._structure = structure
        self._runs = 0

    def ready(self, state: State) -> bool:
        annealing = state.stores.annealing.get(self._structure)
        return annealing is not None and annealing.model.message_work > 0 and not self.running

    def untried(self, state: State) -> bool:
        return self._runs < len(_SWEEPS)

    def propose(self, state: State) -> Job:
        model, seed = state.stores.annealing[self._structure].model, state.draw_seed()
        turn = min(self._runs, len(_SWEEPS) - 1)
        seconds = state.clock.mode.allowed(_TIME_SHARES[turn] * state.remaining)

        def run(stop: threading.Event) -> Outcome:
            schedule = SweepSchedule(_SWEEPS[turn], seconds, stop)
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
