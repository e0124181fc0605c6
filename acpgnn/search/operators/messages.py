"""Message passing on a terrain. Each run solves the model afresh."""

import threading

from acpgnn.search.jobs import Job, Kind, Operator, ThreadJob
from acpgnn.search.result import Step
from acpgnn.search.schedule import Schedule
from acpgnn.search.state import State
from acpgnn.solvers.base import Outcome

_SWEEPS = (40, 300)  # a quick answer, then runs beyond which little more is gained
_TIME_SHARES = (0.65, 0.5)  # of what remains, at most


class Messages(Operator):
    kind = Kind.INCOMPLETE

    def __init__(self, name: str, reading: str) -> None:
        self.name, self._reading = name, reading
        self._runs = 0

    def ready(self, state: State) -> bool:
        ground = state.stores.grounds.get(self._reading)
        return ground is not None and ground.terrain.message_work > 0 and not self.running

    def untried(self, state: State) -> bool:
        return self._runs < len(_SWEEPS)

    def propose(self, state: State) -> Job:
        terrain, seed = state.stores.grounds[self._reading].terrain, state.draw_seed()
        turn = min(self._runs, len(_SWEEPS) - 1)
        seconds = state.pace.allowed(_TIME_SHARES[turn] * state.remaining)

        def run(stop: threading.Event) -> Outcome:
            schedule = Schedule(_SWEEPS[turn], seconds, stop)
            x = terrain.pass_messages(schedule, seed)
            return Outcome("limit", x, work=1e-3 + schedule.done * terrain.message_work)

        return ThreadJob(run=run, block_size=terrain.size)

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        if outcome.x is not None:
            value = state.value_of(outcome.x)
            state.stores.best_by_messages = min(state.stores.best_by_messages, value)
        super().absorb(state, job, outcome)

    def learn(self, state: State, step: Step) -> None:
        self._runs += 1
