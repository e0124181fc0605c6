"""The operators that send work to the network's worker."""

import logging
import math

import numpy as np

from acpgnn.gnn.tasks import DecodeTask, LoadTask, NetworkOutcome, NetworkSource
from acpgnn.kernels.subproblem import extract
from acpgnn.search.execution.jobs import Job, WorkerJob
from acpgnn.search.parts.partitions import Connected
from acpgnn.search.policy import NETWORK, network_seconds
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import OperatorKind, SearchOperator
from acpgnn.search.state import State
from acpgnn.search.state.prediction import LpView, Prediction, spans
from acpgnn.search.state.stores import LpAccuracy
from acpgnn.solvers.base import Outcome, WorkerTask

STAGES = 24  # twice as many gain little; and a third as many lose about 1%
_TIME_SHARE = 0.2  # of the time limit, beyond which stages are left out
_REGION, _REGIONS_AT_ONCE = (150, 2500), 12_000  # variables
_BLOCK_STAGES = 10
_log = logging.getLogger("acpgnn")


class _Networked(SearchOperator):
    counted = False

    def __init__(self, source: NetworkSource) -> None:
        self._source = source

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        for warning in outcome.warnings if isinstance(outcome, NetworkOutcome) else ():
            _log.warning("%s", warning)
        super().absorb(state, job, outcome)


def network_job(task: WorkerTask, size: int = 0) -> WorkerJob:
    return WorkerJob(task=task, solver="highs", compiled=True, for_network=True, block_size=size)


def _known_lp(state: State) -> LpView | None:
    """A rough one misleads: on facility location the decoded cost was 11% higher."""
    lp = state.stores.relaxation
    return (
        LpView(lp.x, lp.reduced_cost, lp.duals)
        if lp and lp.accuracy >= LpAccuracy.MODERATE
        else None
    )


class NetworkOperator(_Networked):
    """One job loads the network, while the LP converges. The next reads the whole model."""

    name = NETWORK
    kind = OperatorKind.FIRST_SOLUTION

    def __init__(self, source: NetworkSource, decodes: bool, trusted: bool = True) -> None:
        super().__init__(source)
        self._trusted = trusted
        self._stages, self._jobs = STAGES if decodes else 0, 0

    def ready(self, state: State) -> bool:
        return not self.running and self._jobs < 2 and bool(state.profile.integers)

    def untried(self, state: State) -> bool:
        return self._jobs == 1

    def propose(self, state: State) -> Job:
        if self._jobs == 0:
            return network_job(LoadTask(self._source))
        seconds = _TIME_SHARE * min(state.clock.time_limit, 2 * state.remaining)
        if not self._trusted:  # an unasked-for run that takes longer than it should is going badly
            seconds = min(seconds, network_seconds(state))
        seconds = state.clock.mode.allowed(seconds)
        task = DecodeTask(
            self._source, state.shared.model, _known_lp(state), self._stages, seconds,
            state.clock.within_time(math.inf),
        )  # fmt: skip
        return network_job(task, len(state.model.cost))

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        before = state.incumbent.value
        super().absorb(state, job, outcome)
        if outcome.status in ("crashed", "error", "killed") and self._jobs:  # it is not tried again
            state.statistics.errors[self.name] = outcome.message or "it overran its time limit"
        if isinstance(outcome, NetworkOutcome) and outcome.expected is not None:
            won = (
                outcome.feasible
                and outcome.x is not None
                and state.incumbent.value_of(outcome.x) < before
            )
            stores, span = state.stores, spans(state.model.lower, state.model.upper)
            stores.prediction = Prediction(
                outcome.expected, span, outcome.x, outcome.lp, self._trusted or won
            )
            state.statistics.ran_on(outcome.device)
            # Even if it loses, it may have the better overall structure.
            stores.unrefined = outcome.x if outcome.feasible else stores.unrefined

    def learn(self, state: State, step: Step) -> None:
        self._jobs += 1


class BlockDecoder(_Networked):
    """A sub-solver without a search: many regions are decoded at once, and the merge takes those
    that gain."""

    name = "gnn-decode"
    kind = OperatorKind.INCOMPLETE

    def __init__(self, source: NetworkSource) -> None:
        super().__init__(source)
        self._grower, self._jobs = Connected(), 0

    def ready(self, state: State) -> bool:
        return not self.running and state.incumbent.found and state.stores.prediction is not None

    def untried(self, state: State) -> bool:
        return self._jobs == 0

    def propose(self, state: State) -> Job:
        columns = np.exp(state.rng.uniform(*np.log(_REGION)))
        size = max(1, int(columns * len(state.columns.decisions) / state.columns.movable_count))
        # Regions that touch stand or fall together, so they cover no more than a fifth.
        count = max(1, int(min(_REGIONS_AT_ONCE, state.columns.movable_count / 5) / columns))
        regions = [self._grower.grow(state, state.columns.movable, size) for _ in range(count)]
        block = np.unique(np.concatenate(regions))
        sub = extract(state.model, state.incumbent.point, state.scratch, block)
        lp, at = _known_lp(state), sub.columns
        lp = lp and LpView(lp.x[at], lp.reduced_cost[at], lp.duals[sub.rows])
        seconds = state.clock.mode.allowed(min(2.0, state.remaining))
        limit = state.clock.within_time(math.inf)
        job = network_job(
            DecodeTask(self._source, sub.milp, lp, _BLOCK_STAGES, seconds, limit), len(block)
        )
        job.columns = sub.columns
        return job

    def learn(self, state: State, step: Step) -> None:
        self._jobs += 1
