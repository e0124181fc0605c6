"""Reads the model as a terrain, for annealing and message passing to work on."""

import threading

from acpgnn.search.jobs import Job, Kind, Operator, ThreadJob
from acpgnn.search.state import State
from acpgnn.search.stores import Ground
from acpgnn.search.terrains import READERS, Terrain
from acpgnn.solvers.base import Outcome

_SECONDS_PER_ENTRY = 8e-8


class Survey(Operator):
    kind = Kind.HELPER
    counted = False

    def __init__(self, reading: str) -> None:
        self.name = reading
        self._begun = False
        self._terrain: Terrain | None = None

    def ready(self, state: State) -> bool:
        return state.point is not None and not self._begun

    def propose(self, state: State) -> Job:
        model, x, self._begun = state.model, state.x.copy(), True

        def run(stop: threading.Event) -> Outcome:
            self._terrain = READERS[self.name](model, x, stop)
            return Outcome("limit", work=1e-3 + _SECONDS_PER_ENTRY * len(model.row_value))

        return ThreadJob(run=run)

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        if self._terrain is not None:
            state.stores.grounds[self.name] = Ground(self._terrain)
