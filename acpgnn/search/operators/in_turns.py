"""Several block searches as one operator."""

from collections.abc import Sequence

from acpgnn.search.execution.jobs import Job
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import OperatorKind, SearchOperator
from acpgnn.search.state import State
from acpgnn.solvers.base import Outcome


class InTurns(SearchOperator):
    """The next block is from the search that has spent least since its last gain."""

    kind = OperatorKind.INCOMPLETE

    def __init__(self, name: str, searches: Sequence[SearchOperator]) -> None:
        self.name, self._last = name, searches[0]
        self._in_vain = dict.fromkeys(searches, 0.0)  # seconds
        self._owners: dict[Job, SearchOperator] = {}

    def ready(self, state: State) -> bool:
        return any(search.ready(state) for search in self._in_vain)

    def untried(self, state: State) -> bool:
        return any(search.ready(state) and search.untried(state) for search in self._in_vain)

    def propose(self, state: State) -> Job:
        ready = (search for search in self._in_vain if search.ready(state))
        search = min(ready, key=self._in_vain.__getitem__)
        self._owners[job := search.propose(state)] = search
        return job

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        self._last = self._owners[job] if outcome.status == "running" else self._owners.pop(job)
        self._last.absorb(state, job, outcome)

    def learn(self, state: State, step: Step) -> None:
        self._in_vain[self._last] = 0.0 if step.gain else self._in_vain[self._last] + step.effort
        self._last.learn(state, step)
