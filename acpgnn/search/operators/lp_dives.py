"""Sends workers down from the LP's vertex."""

from collections.abc import Sequence

import numpy as np

from acpgnn.search.execution.jobs import Job, WorkerJob
from acpgnn.search.lp.diving import DiveTask, Strategy
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import OperatorKind, SearchOperator
from acpgnn.search.state import State

DIVES: tuple[Strategy, ...] = ("upward", "pump", "nearest", "guided")
_MOST_SHARE = 0.2  # of the time limit, for one dive
_LP_FACTOR = 3  # times the LP's own time: a careful dive takes two or three times its pivots
# On network design these prices end up to 7% below the plain dive, and a power of 0.3 or 1 nearly
# as low. Ruling out below 0.02 halves the time at no loss, and below 0.1 loses 2%.
_POWER, _RULED_OUT, _LEAST_CHANCE = 0.5, 0.02, 1e-3
_SECONDS_PER_NONZERO, _PREDICTED_SHARE = 2.5e-5, 0.3  # what it took there; and of the time limit


class LpDive(SearchOperator):
    """Tries each strategy once, and then keeps to one for as long as it gains.

    The pump is for a first solution only. One job at a time leaves a core to the other searches for
    one.
    """

    kind = OperatorKind.FIRST_SOLUTION
    counted = False

    def __init__(self, name: str, strategies: Sequence[Strategy], step_seconds: float) -> None:
        self.name = name
        self._strategies = strategies
        self._step_seconds = step_seconds
        self._turn = 0

    def ready(self, state: State) -> bool:
        lp = state.stores.relaxation
        return not self.running and lp is not None and lp.basis is not None

    def untried(self, state: State) -> bool:
        return self._turn == 0 or (
            not state.incumbent.found and self._turn == 1 < len(self._strategies)
        )

    def propose(self, state: State) -> Job:
        usable = [each for each in self._strategies if each != "pump" or not state.incumbent.found]
        lp, strategy = state.stores.relaxation, usable[self._turn % len(usable)]
        assert lp is not None and lp.basis is not None
        seconds = min(
            max(2 * self._step_seconds, _LP_FACTOR * lp.seconds),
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


class PredictedDive(SearchOperator):
    """A dive without the integers that the network rules out, and with its uncertainty as prices.

    A weak LP pays only a sliver of each fixed charge, and so opens far too many.
    """

    name = "gnn-dive"
    kind = OperatorKind.FIRST_SOLUTION
    counted = False

    def __init__(self) -> None:
        self._dives = self._failures = self._without_gain = 0

    def ready(self, state: State) -> bool:
        prediction = state.stores.prediction
        if self.running or prediction is None:
            return False
        return self._failures < 2 if prediction.convincing else self._without_gain == 0

    def untried(self, state: State) -> bool:
        return self._dives == 0

    def propose(self, state: State) -> Job:
        model, prediction = state.model, state.stores.prediction
        assert prediction is not None
        chance = (prediction.expected - model.lower).clip(_LEAST_CHANCE, 1)
        power, threshold = _POWER, _RULED_OUT
        if self._dives:
            power *= state.rng.uniform(0.6, 1.6)
            threshold *= state.rng.uniform(0.2, 1.2) / 2**self._failures
        prices = np.where(state.profile.fixed_charges, model.cost / chance**power, model.cost)
        closed = np.flatnonzero(state.columns.integer & (chance < threshold)).astype(np.int32)
        wanted = 1 + _SECONDS_PER_NONZERO * state.profile.nonzeros
        seconds = state.clock.within_time(min(_PREDICTED_SHARE * state.clock.time_limit, wanted))
        task = DiveTask(
            state.shared.model, None, "upward", seconds, state.draw_seed(), prices=prices,
            closed=closed[np.argsort(chance[closed])],
        )  # fmt: skip
        return WorkerJob(task=task, solver="highs", compiled=True)

    def learn(self, state: State, step: Step) -> None:
        self._dives += 1
        self._without_gain += step.gain == 0
        self._failures += step.status == "skipped"  # its LP was too slow, or infeasible
