"""The one operator that sends work to the network's worker."""

import logging
import math
from dataclasses import replace
from typing import Literal

from acpgnn.learning.serving.guidance import Guidance
from acpgnn.learning.serving.tasks import (
    DecodeTask,
    LoadTask,
    NetworkOutcome,
    NetworkSource,
    ObserveTask,
)
from acpgnn.runtime.shared import Region
from acpgnn.search.execution.jobs import Job, WorkerJob
from acpgnn.search.policy import LEARNED_BLOCKS, NETWORK, network_seconds, why_too_slow
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import Approach, OperatorKind, PausableOperator
from acpgnn.search.state import State
from acpgnn.search.state.prediction import LpView, Prediction, spans
from acpgnn.search.state.stores import LpAccuracy
from acpgnn.solvers.base import Outcome, WorkerTask

STAGES = 24  # twice as many gain little; and a third as many lose about 1%
_DECODING_SHARE = 0.2  # of the time limit, beyond which stages are left out
_LEAST_DECODING = 2.5  # passes over the model; with time for fewer, it is not begun
_SHARE_OF_ALL = 0.01  # of the time, for later passes, beside what the steps that go by them earn
_FIRST_PASS_FACTOR = 3  # it builds the graph, and has more rounds than a later one

_log = logging.getLogger("acpgnn")
_Work = Literal["load", "decode", "observe"]


def network_job(task: WorkerTask, size: int = 0) -> WorkerJob:
    return WorkerJob(task=task, solver="highs", compiled=True, resident="network", block_size=size)


def _has_left_gpu(outcome: Outcome) -> bool:
    ended = outcome.status in ("optimal", "error")
    return ended and isinstance(outcome, NetworkOutcome) and outcome.device == "cpu"


class NetworkOperator(PausableOperator):
    """Loads the network, decodes once, and reads the incumbent as it moves.

    Its jobs come one at a time, so there is one worker. No block ever waits for a later pass.
    """

    name = NETWORK
    kind = OperatorKind.FIRST_SOLUTION
    approach = Approach.LP

    def __init__(
        self,
        source: NetworkSource,
        stages: int | None,
        guidance: Guidance | None = None,
        *,
        trusted: bool = True,
        in_portfolio: bool = False,
    ) -> None:
        """With 0 stages it only predicts the values, and with None not even those."""
        self._source, self._stages, self._guidance = source, stages, guidance
        self._trusted, self._in_portfolio = trusted, in_portfolio
        self._work: _Work = "load"
        self._loaded = self._failed = False
        self._repeats = False  # the present job was lost with its GPU
        self._lp: tuple[tuple[int, int], LpView, Region] | None = None
        self._spent_before = 0.0  # the present job
        self._pass_seconds = 0.0  # that the next pass should take
        self._observed_at = 0.0
        self._last_pass: ObserveTask | None = None
        self._urgent = True  # the incumbent is new to the network

    def ready(self, state: State) -> bool:
        if not (self._trusted or state.incumbent.found):
            return False
        return super().ready(state) and (self.job is not None or self._next(state) is not None)

    def untried(self, state: State) -> bool:
        return self._trusted or state.stores.descent.is_telling

    def seconds_needed(self, state: State) -> float | None:
        if self._stages is None or self._trusted:
            return None
        return max(network_seconds(state, self._source.on_gpu) - self.spent, 0.0)

    def progressed(self, state: State, step: Step) -> bool:
        return self._trusted and not state.statistics.has_answer

    def retired(self, state: State) -> bool:
        return self._failed

    def begin(self, state: State) -> WorkerJob:
        self._work, self._spent_before = self._next(state) or "load", self.spent
        # Where its blocks lead, a job in slices would leave them too long with a stale answer.
        leads = state.workers > 1 and state.stores.descent.is_telling
        self.pauses = self._work != "load" and not leads
        if self._work == "load":
            return network_job(LoadTask(self._source))
        task = self._decoding(state) if self._work == "decode" else self._observing(state)
        return network_job(task, len(state.model.cost))

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        super().absorb(state, job, outcome)
        if self._source.on_gpu and _has_left_gpu(outcome):
            self._move_to_cpu(state)
            self._repeats = outcome.status == "error"
        elif outcome.status in ("crashed", "error", "killed") and self._loaded:
            self._failed = True
            state.statistics.errors[self.name] = outcome.message or "it overran its time limit"
        if not isinstance(outcome, NetworkOutcome):
            return
        for warning in outcome.warnings:
            _log.warning("%s", warning)
        if outcome.expected is not None:
            self._store_prediction(state, outcome)
        elif self._work == "observe" and self._guidance and outcome.status == "optimal":
            self._guidance.answered(state, outcome)

    def learn(self, state: State, step: Step) -> None:
        super().learn(state, replace(step, seconds=step.effort))

    def ended(self, state: State, job: WorkerJob, step: Step) -> None:
        repeats, self._repeats, self._loaded = self._repeats, False, True
        if repeats:
            return
        if self._work == "decode":
            self._stages, self._urgent = None, self._urgent or step.gain > 0
        elif self._work == "observe":
            assert isinstance(job.task, ObserveTask)
            took, self._urgent = self.spent - self._spent_before, False
            last, self._last_pass = self._last_pass, job.task
            had_graph = last is not None and last.keeps_graph and last.lp is job.task.lp
            next_is_quicker = job.task.keeps_graph and not had_graph
            self._pass_seconds = took / _FIRST_PASS_FACTOR if next_is_quicker else took
            too_slow = _LEAST_DECODING * took > self._decoding_seconds(state)
            self._stages = None if too_slow and not self._trusted else self._stages

    def _move_to_cpu(self, state: State) -> None:
        """It was admitted at a GPU's speed."""
        self._source = replace(self._source, device="cpu")
        if (
            not self._trusted
            and not state.statistics.has_answer
            and (why := why_too_slow(state, on_gpu=False))
        ):
            self._failed = True
            state.statistics.note(why_no_gnn=why)

    def _next(self, state: State) -> _Work | None:
        if not state.profile.integers and self._source.module is None:
            return None
        if not self._loaded:
            return "load"
        guidance = self._guidance
        can_observe = guidance is not None and state.incumbent.found
        # Other cores can use the first pass while this one decodes.
        reads_first = self._urgent and (state.workers > 1 or not self._trusted)
        if self._stages is not None and not (can_observe and reads_first):
            return "decode"
        if guidance is None or not can_observe:
            return None
        due = guidance.stale and sum(self._earned(state)) >= self._pass_seconds
        return "observe" if self._urgent or due else None

    def _earned(self, state: State) -> tuple[float, float]:
        """Seconds for the next pass: from the steps that went by the last, and from time alone."""
        guidance, seconds = self._guidance, (state.clock.now - self._observed_at) * state.workers
        assert guidance is not None
        return guidance.share_of_use * guidance.used_seconds, _SHARE_OF_ALL * seconds

    def _decoding_seconds(self, state: State) -> float:
        seconds = _DECODING_SHARE * min(state.clock.time_limit, 2 * state.remaining)
        return min(state.workers, 2) * seconds

    def _decoding(self, state: State) -> DecodeTask:
        seconds = state.clock.mode.allowed(self._decoding_seconds(state))
        return DecodeTask(
            self._source, state.shared.model, self._shared_lp(state), self._stages or 0, seconds,
            state.clock.within_time(math.inf),
        )  # fmt: skip

    def _observing(self, state: State) -> ObserveTask:
        guidance, (by_use, by_time) = self._guidance, self._earned(state)
        assert guidance is not None
        guidance.follow(state, LEARNED_BLOCKS if self._in_portfolio else None)
        # Where the steps that go by it earn less than the time alone does, passes are far apart.
        in_use, self._observed_at = self._urgent or by_use >= by_time, state.clock.now
        guidance.asked()
        return ObserveTask(
            self._source, state.shared.model, self._shared_lp(state), guidance.next_pass(state),
            in_use, state.clock.within_time(math.inf),
        )  # fmt: skip

    def _shared_lp(self, state: State) -> Region | None:
        """The search's own.

        The network has learnt from LPs of moderate accuracy, and keeps that.
        """
        lp = state.stores.relaxation
        grade = lp and min(lp.grade, (LpAccuracy.MODERATE, 0))
        if lp and grade and (self._lp is None or self._lp[0] < grade):
            view = LpView(lp.x, lp.reduced_cost, lp.duals)
            self._lp = grade, view, state.shared.add(view)
        return self._lp and self._lp[2]

    def _store_prediction(self, state: State, outcome: NetworkOutcome) -> None:
        assert outcome.expected is not None
        stores, x = state.stores, outcome.x
        span, lp = spans(state.model.lower, state.model.upper), self._lp and self._lp[1]
        stores.prediction = Prediction(outcome.expected, span, lp)
        state.statistics.network_answered(outcome.device)
        # Even if it loses, it may have the better overall structure.
        stores.unrefined = x if outcome.feasible else stores.unrefined
