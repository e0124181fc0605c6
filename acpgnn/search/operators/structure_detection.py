"""Detects clauses or packing rows, for annealing and message passing to work on."""

import threading

from acpgnn.search.execution.jobs import Job, ThreadJob
from acpgnn.search.scheduling.operator import OperatorKind, SearchOperator
from acpgnn.search.state import State
from acpgnn.search.state.annealing_models import DETECTORS, AnnealingModel
from acpgnn.search.state.stores import AnnealingState
from acpgnn.solvers.base import Outcome

_SECONDS_PER_ENTRY = 8e-8


class StructureDetection(SearchOperator):
    kind = OperatorKind.HELPER
    counted = False

    def __init__(self, structure: str) -> None:
        self.name = structure
        self._begun = False
        self._detected: AnnealingModel | None = None

    def ready(self, state: State) -> bool:
        return state.incumbent.found and not self._begun

    def propose(self, state: State) -> Job:
        model, x, self._begun = state.model, state.x.copy(), True

        def run(stop: threading.Event) -> Outcome:
            self._detected = DETECTORS[self.name](model, x, stop)
            return Outcome("limit", work=1e-3 + _SECONDS_PER_ENTRY * len(model.row_value))

        return ThreadJob(run=run)

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        if self._detected is not None:
            state.stores.annealing[self.name] = AnnealingState(self._detected)
