"""The one loop: hand out jobs, merge what comes back, adapt."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from acpgnn.model.arrays import Ints
from acpgnn.search.execution.jobs import UNFINISHED, Job, SolverJob, WorkerJob
from acpgnn.search.execution.pool import Pool
from acpgnn.search.operators.active import ActiveOperators
from acpgnn.search.operators.verifier import ClaimVerifier
from acpgnn.search.parts.protocols import Observer
from acpgnn.search.reporting.claims import Claim, ClaimSource
from acpgnn.search.reporting.result import Ending, Step
from acpgnn.search.scheduling.failures import Failures, OperatorHandle
from acpgnn.search.scheduling.portfolio import Portfolio
from acpgnn.search.scheduling.specs import OperatorSpec
from acpgnn.search.scheduling.stopping import StoppingRules
from acpgnn.search.state import State
from acpgnn.solvers import EXACT
from acpgnn.solvers.base import Outcome

_TICK_SECONDS = 0.05
_LATE_SECONDS = 0.4  # the pool's wait as it closes, and a little more
_LAST_ANSWER_SECONDS = 2.0  # after an early end, for the postsolve of the best solution
_VERDICTS = ("optimal", "infeasible", "unbounded", "error")


@dataclass
class _JobRecord:
    handle: OperatorHandle
    counted: bool
    running: bool = True
    gain: float = 0.0
    overhead: float = 0.0  # seconds of the loop's own, to propose and to absorb


class Loop:
    """Runs in the thread that called `solve`. The verifier takes part in every stage."""

    def __init__(
        self,
        state: State,
        pool: Pool,
        observers: Sequence[Observer],
        rules: StoppingRules | None = None,
    ) -> None:
        self.failures = Failures()
        self._state = state
        self._pool = pool
        self._observers = observers
        self._rules = rules = rules or StoppingRules()
        self._iterations = np.inf if rules.iterations is None else rules.iterations
        self._portfolio = Portfolio()
        self._records: dict[Job, _JobRecord] = {}
        self._states: set[State] = set()  # that operators have worked on
        self._verifier = OperatorHandle(OperatorSpec(ClaimVerifier()), state, self.failures, False)

    @property
    def finished(self) -> bool:
        return self.ending is not None

    @property
    def ending(self) -> Ending | None:
        """What ends the run, if anything does. No rule cuts an optimum's brief review short."""
        state = self._state
        if state.proof.is_settled or (state.proof.is_optimal and not self._reviewing()):
            return "exhausted" if state.proof.awaits_review else "proof"
        if state.clock.stop.is_set():
            return "stop"
        if state.remaining <= 0:
            return "time_limit"
        return None if state.proof.is_optimal else self._rules.ending(state)

    def run(self, specs: Sequence[OperatorSpec], essential: bool = True) -> None:
        """Run until time is up, the model is solved, or no operator has anything to do.

        The failure of an operator is raised if they are `essential`, and otherwise drops it.
        """
        state, operators = (
            self._state,
            ActiveOperators(self._state, specs, self.failures, essential),
        )
        self.notify()
        while not self.finished:
            handles = operators.active()
            self._drop_retired(handles)
            # The verifier alone holds up no stage but the empty last one, unless an optimum waits.
            if specs and not state.proof.is_optimal and not self._has_work(handles):
                break
            self._fill_cores(handles)
            if not self._pool.running:
                break
            self._send_points()
            self._take_events(min(_TICK_SECONDS, state.remaining))
            self.notify()

    def finish(self) -> None:
        """End all jobs, and take in what they had found, while that leaves time for the check."""
        state = self._state
        state.clock.closing = True
        for job in self._records:
            self._charge_unfinished(job)

        def spare_seconds() -> float:
            return state.remaining + _LATE_SECONDS + state.clock.closing_seconds / 2

        for job, outcome in self._pool.stop_work(state.remaining):
            if not state.incumbent.found or spare_seconds() > 0:
                self._absorb(job, outcome)
        # Models that are presolved are checked in no time, so a postsolve may use what is left.
        left = max(spare_seconds(), state.clock.time_limit - state.elapsed)
        deadline = time.monotonic() + min(left, _LAST_ANSWER_SECONDS + state.clock.closing_seconds)
        while self._send_points() and (seconds := deadline - time.monotonic()) > 0:
            self._take_events(min(_TICK_SECONDS, seconds))

    def close(self) -> None:
        """Let go of the states, so that their memory is freed without a garbage collection."""
        for state in {self._state, *self._states}:
            state.close()

    def notify(self) -> None:
        self._state.statistics.bounded(self._state.proof.bound, self._state.elapsed)
        for observer in self._observers:
            observer.update(self._state)

    def _reviewing(self) -> bool:
        verifier = self._verifier
        return verifier.ready() or (verifier.operator.running > 0 and not verifier.retired())

    def _has_work(self, handles: Sequence[OperatorHandle]) -> bool:
        under_way = (t.running and t.handle is not self._verifier for t in self._records.values())
        return any(under_way) or any(handle.ready() for handle in handles)

    def _fill_cores(self, handles: Sequence[OperatorHandle]) -> None:
        state = self._state
        while not self.finished:
            core_free = self._pool.running < state.workers
            if not core_free and not self._pool.can_queue:
                return
            under_way = sum(t.counted and t.running for t in self._records.values())
            counted_out = state.incumbent.found and len(state.trace) + under_way >= self._iterations
            candidates = [
                self._verifier,
                *(() if counted_out or state.proof.is_optimal else handles),
            ]
            chosen = self._portfolio.choose(candidates)
            if chosen is None or (not core_free and not chosen.brief()):
                return
            began = time.monotonic()
            if (job := chosen.propose()) is None:
                continue
            chosen.operator.running += 1
            self._states.add(chosen.state)
            is_new = job not in self._records  # or it resumes
            state.statistics.calls[chosen.operator.name] += is_new
            counted = chosen.operator.counts(chosen.state)
            self._records[job] = _JobRecord(chosen, counted, overhead=time.monotonic() - began)
            if core_free or not isinstance(job, WorkerJob):
                self._pool.submit(job)
            else:
                self._pool.queue(job)

    def _drop_retired(self, handles: Sequence[OperatorHandle]) -> None:
        for job, record in list(self._records.items()):
            # A brief job may be queued in a worker, from where it cannot be called back.
            if not isinstance(job, WorkerJob) or job.brief:
                continue
            handle = record.handle
            sidelined = job.time_slice and handle not in handles
            if sidelined or handle.retired():
                self._pool.discard(job)
                self._charge_unfinished(job)
                handle.operator.running -= record.running
                del self._records[job]

    def _charge_unfinished(self, job: Job) -> None:
        record = self._records[job]
        if record.running and job.began:
            self._state.statistics.seconds[record.handle.operator.name] += (
                time.monotonic() - job.began
            )

    def _send_points(self) -> bool:
        """Returns whether a job that holds no core owes an answer."""
        for job, record in self._records.items():
            if self._pool.can_receive(job) and (point := record.handle.point_to_send()) is not None:
                self._pool.send_point(job, point)
        return self._pool.awaits_answer

    def _take_events(self, timeout: float) -> None:
        for job, outcome in self._pool.events(timeout):
            self._absorb(job, outcome)
            if outcome.status != "running":
                self._conclude(job, outcome)

    def _absorb(self, job: Job, outcome: Outcome) -> None:
        record = self._records[job]
        state = record.handle.state
        before, state.incumbent.acting = state.incumbent.value, record.handle.operator.name
        began = time.monotonic()
        record.handle.absorb(job, outcome)
        record.overhead += time.monotonic() - began
        if record.running and np.isfinite(before):
            record.gain += before - state.incumbent.value
        if isinstance(job, SolverJob) and job.constant is not None:
            _record_claim(state, job, outcome, job.constant)

    def _conclude(self, job: Job, outcome: Outcome) -> None:
        state, record = self._state, self._records[job]
        handle = record.handle
        seconds = max(time.monotonic() - job.began, 1e-4) if record.running else 0.0
        if isinstance(job, WorkerJob) and (job.brief or job.compiled) and not job.time_slice:
            # It may have begun before the loop knew, or waited for its worker to load the kernels.
            seconds = outcome.seconds or seconds
        effort = state.clock.mode.measure(seconds, job.effort(outcome))
        state.clock.effort += effort
        state.statistics.seconds[handle.operator.name] += seconds
        step = Step(
            state.elapsed,
            state.objective,
            job.k,
            job.block_size,
            outcome.status,
            handle.operator.name,
            record.gain if record.gain > handle.state.profile.negligible_gain else 0.0,
            seconds,
            min(outcome.seconds or seconds, seconds),
            effort,
            _in_users_model(handle.state, job.block),
            job.blocks,
        )
        if record.counted and record.running and job.is_step:
            state.record(step)
        handle.operator.running -= record.running
        record.running, record.gain = False, 0.0
        if outcome.status not in UNFINISHED:
            del self._records[job]
        cost = state.clock.mode.measure(effort + record.overhead, effort)
        self._portfolio.credit(handle, step.gain, cost, handle.progressed(step))
        if job.is_step:
            handle.learn(step)


def _in_users_model(state: State, block: Ints | None) -> Ints | None:
    kept = state.original_columns
    return block if block is None or kept is None else kept[block].astype(np.int32)


def _record_claim(state: State, job: SolverJob, outcome: Outcome, constant: float) -> None:
    """What a solver says of the whole model."""
    bound = np.inf if outcome.status == "infeasible" else outcome.bound + constant
    state.proof.claims.unbounded |= outcome.status == "unbounded"
    state.proof.claims.solver_ended |= outcome.status in _VERDICTS
    if job.solver == EXACT:
        state.proof.offer_bound(bound)
    else:
        source = ClaimSource(outcome.solver or job.solver, job.task.presolve)
        state.proof.offer_claim(source, Claim(bound, outcome.risk))
