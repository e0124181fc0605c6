"""The one loop: hand out jobs, merge what comes back, adapt."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from acpgnn.search.claims import Claim, Witness
from acpgnn.search.failures import Failures, Guarded
from acpgnn.search.jobs import Job, Operator, SolverJob
from acpgnn.search.operators.referee import Referee
from acpgnn.search.parts.protocols import Observer
from acpgnn.search.pool import Pool
from acpgnn.search.portfolio import Portfolio
from acpgnn.search.state import State, Step
from acpgnn.solvers import EXACT
from acpgnn.solvers.base import Outcome

_TICK_SECONDS = 0.05
_LATE_SECONDS = 0.4  # the pool's wait as it closes, and a little more


@dataclass
class _Ticket:
    guarded: Guarded
    counted: bool
    running: bool = True
    gain: float = 0.0
    overhead: float = 0.0  # seconds of the loop's own, to propose and to absorb

    @property
    def operator(self) -> Operator:
        return self.guarded.operator


class Loop:
    """Runs in the thread that called `solve`. The referee takes part in every stage."""

    def __init__(
        self,
        state: State,
        pool: Pool,
        observers: Sequence[Observer],
        iterations: int | None = None,
    ) -> None:
        self.failures = Failures()
        self._state = state
        self._pool = pool
        self._observers = observers
        self._iterations = np.inf if iterations is None else iterations
        self._portfolio = Portfolio()
        self._tickets: dict[Job, _Ticket] = {}
        self._referee = Guarded(Referee(), self.failures, essential=False)

    @property
    def finished(self) -> bool:
        state = self._state
        if state.is_settled or state.remaining <= 0 or state.stop.is_set():
            return True
        if state.is_optimal:
            return not self._reviewing()
        return len(state.trace) >= self._iterations and state.point is not None

    def run(self, operators: Sequence[Operator], essential: bool = True) -> None:
        """Run until time is up, the model is solved, or no operator has anything to do.

        The failure of an operator is raised if they are `essential`, and otherwise drops it.
        """
        state = self._state
        stage = [Guarded(operator, self.failures, essential) for operator in operators]
        self.notify()
        while not self.finished and self._has_work(stage):
            self._fill_cores(stage)
            if not self._pool.running:
                break
            for job, outcome in self._pool.events(min(_TICK_SECONDS, state.remaining)):
                self._absorb(job, outcome)
                if outcome.status != "running":
                    self._conclude(job, outcome)
            self.notify()

    def finish(self, last_events: Sequence[tuple[Job, Outcome]]) -> None:
        """Take in what arrived as the pool closed, while that leaves time for the final check."""
        state = self._state
        for job, outcome in last_events:
            if state.point is None or state.remaining > -_LATE_SECONDS - state.closing_seconds / 2:
                self._absorb(job, outcome)

    def notify(self) -> None:
        for observer in self._observers:
            observer.update(self._state)

    def _reviewing(self) -> bool:
        referee, state = self._referee, self._state
        return referee.ready(state) or (referee.running > 0 and not referee.retired(state))

    def _has_work(self, stage: Sequence[Guarded]) -> bool:
        """The referee alone holds up no stage but the empty last one, unless an optimum waits."""
        self._drop_retired()
        if not stage or self._state.is_optimal:
            return True
        under_way = (t.running and t.guarded is not self._referee for t in self._tickets.values())
        return any(under_way) or any(operator.ready(self._state) for operator in stage)

    def _fill_cores(self, stage: Sequence[Guarded]) -> None:
        state = self._state
        while not self.finished:
            core_free = self._pool.running < state.workers
            if not core_free and not self._pool.can_queue:
                return
            under_way = sum(t.counted and t.running for t in self._tickets.values())
            counted_out = (
                state.point is not None and len(state.trace) + under_way >= self._iterations
            )
            candidates = [self._referee, *(() if counted_out or state.is_optimal else stage)]
            ready = [candidate for candidate in candidates if candidate.ready(state)]
            if not ready:
                return
            chosen = self._portfolio.choose(state, ready)
            if not core_free and not chosen.brief(state):
                return
            began = time.monotonic()
            if (job := chosen.propose(state)) is None:
                continue
            chosen.operator.running += 1
            self._tickets[job] = _Ticket(
                chosen, chosen.operator.counted, overhead=time.monotonic() - began
            )
            if core_free or not isinstance(job, SolverJob):
                self._pool.submit(job)
            else:
                self._pool.queue(job)

    def _drop_retired(self) -> None:
        for job, ticket in list(self._tickets.items()):
            # A brief job may be queued in a worker, from where it cannot be called back.
            if isinstance(job, SolverJob) and not job.brief and ticket.guarded.retired(self._state):
                self._pool.discard(job)
                ticket.operator.running -= ticket.running
                del self._tickets[job]

    def _absorb(self, job: Job, outcome: Outcome) -> None:
        state, ticket = self._state, self._tickets[job]
        before, state.acting = state.value, ticket.operator.name
        began = time.monotonic()
        ticket.guarded.absorb(state, job, outcome)
        ticket.overhead += time.monotonic() - began
        ticket.gain += before - state.value if np.isfinite(before) else 0.0
        if isinstance(job, SolverJob) and job.constant is not None:
            self._hear(job, outcome, job.constant)

    def _hear(self, job: SolverJob, outcome: Outcome, constant: float) -> None:
        """What a solver says of the whole model."""
        state = self._state
        bound = np.inf if outcome.status == "infeasible" else outcome.bound + constant
        state.claims.unbounded |= outcome.status == "unbounded"
        state.claims.solver_ended |= outcome.status in (
            "optimal",
            "infeasible",
            "unbounded",
            "error",
        )
        if job.solver == EXACT:
            state.offer_bound(bound)
        else:
            witness = Witness(outcome.solver or job.solver, job.task.presolve)
            state.offer_claim(witness, Claim(bound, outcome.doubt))

    def _conclude(self, job: Job, outcome: Outcome) -> None:
        state, ticket = self._state, self._tickets[job]
        seconds = max(time.monotonic() - job.began, 1e-4) if ticket.running else 0.0
        if isinstance(job, SolverJob) and job.brief:
            seconds = outcome.seconds or seconds  # it may have begun before the loop knew
        effort = job.effort(outcome) if state.repeatable else seconds
        state.effort += effort
        step = Step(
            state.elapsed,
            state.objective,
            job.k,
            job.block_size,
            outcome.status,
            ticket.operator.name,
            ticket.gain if ticket.gain > state.negligible_gain else 0.0,
            seconds,
            min(outcome.seconds or seconds, seconds),
            effort,
        )
        if ticket.counted and ticket.running:
            state.trace.append(step)
        ticket.operator.running -= ticket.running
        ticket.running, ticket.gain = False, 0.0
        if outcome.status != "paused":
            del self._tickets[job]
        cost = effort if state.repeatable else effort + ticket.overhead
        self._portfolio.credit(state, ticket.guarded, step.gain, cost)
        ticket.guarded.learn(state, step)
