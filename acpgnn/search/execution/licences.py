"""Which workers may use Gurobi, whose licence can limit the sessions or tokens in use at once."""

import logging
import math
from dataclasses import replace

from acpgnn.runtime.workers import Worker
from acpgnn.solvers.base import Outcome

_LICENSED, _STAND_IN = "gurobi", "highs"
_log = logging.getLogger("acpgnn")


class GurobiSessions:
    """The limit is learnt from the first refusal and only falls, so refusals cannot loop."""

    def __init__(self) -> None:
        self._holders: set[Worker] = set()  # including those that are still asking
        self._limit = math.inf
        self._ever_granted = False

    def held_by(self, worker: Worker) -> bool:
        return worker in self._holders

    def suits(self, worker: Worker, solver: str) -> bool:
        return self.held_by(worker) == (solver == _LICENSED)

    def solver_for(self, worker: Worker, wanted: str) -> str:
        if wanted == _LICENSED and len(self._holders) < self._limit:
            self._holders.add(worker)
        return _STAND_IN if wanted == _LICENSED and not self.held_by(worker) else wanted

    def interpret(self, worker: Worker, outcome: Outcome) -> Outcome:
        """The outcome as the loop should see it: `refused` if the licence gives no session."""
        if outcome.status == "crashed":
            self._holders.discard(worker)
        if outcome.status != "unlicensed":
            self._ever_granted |= outcome.solver == _LICENSED
            return outcome
        self._holders.discard(worker)
        if not self._holders and not self._ever_granted:
            return replace(outcome, status="refused")
        if self._limit == math.inf:
            _log.warning(
                "%s Going on with Gurobi in %d worker(s), and HiGHS in the others.",
                outcome.message, len(self._holders),
            )  # fmt: skip
        self._limit = min(self._limit, len(self._holders))
        return outcome
