"""The operators that send work to the network's worker."""

import logging
import math

import numpy as np

from acpgnn.gnn.errands import Answer, Decode, Loading, Origin
from acpgnn.kernels.subproblem import extract
from acpgnn.search.guidance import NETWORK, LpView, Prediction, network_seconds, spans
from acpgnn.search.jobs import Job, Kind, Operator, WorkerJob
from acpgnn.search.parts.partitions import Connected
from acpgnn.search.result import Step
from acpgnn.search.state import State
from acpgnn.search.stores import Grade
from acpgnn.solvers.base import Errand, Outcome

STAGES = 24  # twice as many gain little; and a third as many lose about 1%
_TIME_SHARE = 0.2  # of the time limit, beyond which stages are left out
_REGION, _REGIONS_AT_ONCE = (150, 2500), 12_000  # variables
_BLOCK_STAGES = 10
_log = logging.getLogger("acpgnn")


class _Networked(Operator):
    counted = False

    def __init__(self, origin: Origin) -> None:
        self._origin = origin

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        for warning in outcome.warnings if isinstance(outcome, Answer) else ():
            _log.warning("%s", warning)
        super().absorb(state, job, outcome)


def _job(errand: Errand, size: int = 0) -> WorkerJob:
    return WorkerJob(task=errand, solver="highs", compiled=True, for_network=True, block_size=size)


def _known_lp(state: State) -> LpView | None:
    """A rough one misleads: on facility location the decoded cost was 11% higher."""
    lp = state.stores.relaxation
    return LpView(lp.x, lp.reduced_cost, lp.duals) if lp and lp.grade >= Grade.FAIR else None


class Guide(_Networked):
    """One job loads the network, while the LP ripens. The next reads the whole model."""

    name = NETWORK
    kind = Kind.FIRST_SOLUTION

    def __init__(self, origin: Origin, decodes: bool, trusted: bool = True) -> None:
        super().__init__(origin)
        self._trusted = trusted
        self._stages, self._jobs = STAGES if decodes else 0, 0

    def ready(self, state: State) -> bool:
        return not self.running and self._jobs < 2 and bool(state.profile.integers)

    def untried(self, state: State) -> bool:
        return self._jobs == 1

    def propose(self, state: State) -> Job:
        if self._jobs == 0:
            return _job(Loading(self._origin))
        seconds = _TIME_SHARE * min(state.time_limit, 2 * state.remaining)
        if not self._trusted:  # a trial that takes longer than it should is going badly
            seconds = min(seconds, network_seconds(state))
        seconds = state.pace.allowed(seconds)
        errand = Decode(
            self._origin, state.shared_model, _known_lp(state), self._stages, seconds,
            state.within_time(math.inf),
        )  # fmt: skip
        return _job(errand, len(state.model.cost))

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        before = state.value
        super().absorb(state, job, outcome)
        if outcome.status in ("crashed", "error", "killed") and self._jobs:  # it is not tried again
            state.journal.errors[self.name] = outcome.message or "it overran its time limit"
        if isinstance(outcome, Answer) and outcome.expected is not None:
            won = outcome.feasible and outcome.x is not None and state.value_of(outcome.x) < before
            stores, span = state.stores, spans(state.model.lower, state.model.upper)
            stores.prediction = Prediction(
                outcome.expected, span, outcome.x, outcome.lp, self._trusted or won
            )
            state.journal.ran_on(outcome.device)
            # Even if it loses, it may have the better outline.
            stores.unrefined = outcome.x if outcome.feasible else stores.unrefined

    def learn(self, state: State, step: Step) -> None:
        self._jobs += 1


class BlockDecoder(_Networked):
    """A sub-solver without a search: many regions are decoded at once, and the merge takes those
    that gain."""

    name = "gnn-decode"
    kind = Kind.INCOMPLETE

    def __init__(self, origin: Origin) -> None:
        super().__init__(origin)
        self._grower, self._jobs = Connected(), 0

    def ready(self, state: State) -> bool:
        return not self.running and state.point is not None and state.stores.prediction is not None

    def untried(self, state: State) -> bool:
        return self._jobs == 0

    def propose(self, state: State) -> Job:
        columns = np.exp(state.rng.uniform(*np.log(_REGION)))
        size = max(1, int(columns * len(state.decisions) / state.movable_count))
        # Regions that touch stand or fall together, so they cover no more than a fifth.
        count = max(1, int(min(_REGIONS_AT_ONCE, state.movable_count / 5) / columns))
        regions = [self._grower.grow(state, state.movable, size) for _ in range(count)]
        block = np.unique(np.concatenate(regions))
        sub = extract(state.model, state.incumbent, state.scratch, block)
        lp, at = _known_lp(state), sub.columns
        lp = lp and LpView(lp.x[at], lp.reduced_cost[at], lp.duals[sub.rows])
        seconds = state.pace.allowed(min(2.0, state.remaining))
        limit = state.within_time(math.inf)
        job = _job(Decode(self._origin, sub.milp, lp, _BLOCK_STAGES, seconds, limit), len(block))
        job.columns = sub.columns
        return job

    def learn(self, state: State, step: Step) -> None:
        self._jobs += 1
