"""Sends workers down from the LP's vertex."""

from collections.abc import Sequence

from acpgnn.search.execution.jobs import Job, WorkerJob
from acpgnn.search.lp.diving import DiveTask, Strategy
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import Approach, OperatorKind, SearchOperator
from acpgnn.search.state import State

DIVES: tuple[Strategy, ...] = ("upward", "pump", "nearest", "guided")
WITH_SLOPES: tuple[Strategy, ...] = ("slopes", *DIVES)
_MOST_SHARE = 0.2  # of the time limit, for one dive
_LP_FACTOR = 3  # times the LP's own time: a careful dive takes two or three times its pivots


class LpDive(SearchOperator):
    """Tries each strategy once, and then keeps to one for as long as it gains.

    The pump is for a first solution only. One job at a time leaves a core to the other searches for
    one.
    """

    name = "lp-dive"
    kind = OperatorKind.FIRST_SOLUTION
    approach = Approach.LP
    counted = False

    def __init__(self, strategies: Sequence[Strategy], step_seconds: float) -> None:
        self._strategies = strategies
        self._step_seconds = step_seconds
        self._turn = 0

    def ready(self, state: State) -> bool:
        lp = state.stores.relaxation
        return not self.running and lp is not None and lp.basis is not None

    def untried(self, state: State) -> bool:
        """Up to the first plain dive, and the pump after it while there is no solution."""
        return self._turn < 1 + ("slopes" in self._strategies) + (not state.incumbent.found)

    def propose(self, state: State) -> Job:
        usable = [each for each in self._strategies if each != "pump" or not state.incumbent.found]
        lp, strategy = state.stores.relaxation, usable[self._turn % len(usable)]
        assert lp is not None and lp.basis is not None
        seconds = min(
            max(state.clock.patience(2 * self._step_seconds), _LP_FACTOR * lp.seconds),
            _MOST_SHARE * state.clock.time_limit,
        )
        task = DiveTask(
            state.shared.model, lp.basis, strategy, state.clock.within_time(seconds),
            state.draw_seed(),
            state.x.copy() if strategy == "guided" and state.incumbent.found else None,
            state.profile.fixed_charges if strategy == "slopes" else None,
        )  # fmt: skip
        return WorkerJob(task=task, solver="highs", compiled=True)

    def learn(self, state: State, step: Step) -> None:
        self._turn += step.gain == 0 or self._turn < len(self._strategies)
