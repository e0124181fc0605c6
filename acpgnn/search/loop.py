"""The one loop: hand out jobs, merge what comes back, adapt."""

import logging
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from acpgnn.errors import SolverError
from acpgnn.search.jobs import Job, Operator, SolverJob
from acpgnn.search.pool import Pool
from acpgnn.search.portfolio import Portfolio
from acpgnn.search.protocols import Observer
from acpgnn.search.state import State, Step
from acpgnn.solvers.base import Outcome

_TICK_SECONDS = 0.05
_log = logging.getLogger("acpgnn")


@dataclass
class _Ticket:
    operator: Operator
    counted: bool
    running: bool = True
    gain: float = 0.0
    overhead: float = 0.0  # seconds of the loop's own, to propose and to absorb


class Loop:
    def __init__(
        self,
        state: State,
        pool: Pool,
        observers: Sequence[Observer],
        stop: threading.Event,
        iterations: int | None = None,
    ) -> None:
        self._state = state
        self._pool = pool
        self._observers = observers
        self._stop = stop
        self._iterations = np.inf if iterations is None else iterations
        self._portfolio = Portfolio()
        self._tickets: dict[Job, _Ticket] = {}
        self._warned: set[str] = set()

    def run(self, operators: Sequence[Operator]) -> None:
        """Run until time is up, the model is solved, or no operator has anything to do."""
        state = self._state
        self._notify()
        while not self._finished():
            self._drop_retired()
            self._fill_cores(operators)
            if not self._pool.running:
                break
            for job, outcome in self._pool.events(min(_TICK_SECONDS, state.remaining)):
                self._absorb(job, outcome)
                if outcome.status != "running":
                    self._conclude(job, outcome)
            self._notify()

    def finish(self, last_events: Sequence[tuple[Job, Outcome]]) -> None:
        for job, outcome in last_events:
            self._absorb(job, outcome)
        self._notify()

    def _finished(self) -> bool:
        state = self._state
        solved = state.proof is not None or state.is_optimal
        counted_out = len(state.trace) >= self._iterations and state.point is not None
        return solved or counted_out or state.remaining <= 0 or self._stop.is_set()

    def _fill_cores(self, operators: Sequence[Operator]) -> None:
        state = self._state
        while not self._finished():
            core_free = self._pool.running < state.workers
            if not core_free and not self._pool.can_queue:
                return
            under_way = sum(t.counted and t.running for t in self._tickets.values())
            if state.point is not None and len(state.trace) + under_way >= self._iterations:
                return
            ready = [operator for operator in operators if operator.ready(state)]
            if not ready:
                return
            operator = self._portfolio.choose(state, ready)
            if not core_free and not operator.brief(state):
                return
            began = time.monotonic()
            job = operator.propose(state)
            operator.running += 1
            self._tickets[job] = _Ticket(
                operator, operator.counted, overhead=time.monotonic() - began
            )
            if core_free or not isinstance(job, SolverJob):
                self._pool.submit(job)
            else:
                self._pool.queue(job)

    def _drop_retired(self) -> None:
        for job, ticket in list(self._tickets.items()):
            if isinstance(job, SolverJob) and ticket.operator.retired(self._state):
                self._pool.discard(job)
                ticket.operator.running -= ticket.running
                del self._tickets[job]

    def _absorb(self, job: Job, outcome: Outcome) -> None:
        state, ticket = self._state, self._tickets[job]
        if outcome.status == "refused":
            raise SolverError(outcome.message)
        if outcome.status in ("crashed", "error") and outcome.status not in self._warned:
            self._warned.add(outcome.status)
            _log.warning("%s; the search goes on", outcome.message)
        before, state.acting = state.value, ticket.operator.name
        began = time.monotonic()
        ticket.operator.absorb(state, job, outcome)
        ticket.overhead += time.monotonic() - began
        ticket.gain += before - state.value if np.isfinite(before) else 0.0
        if isinstance(job, SolverJob) and job.constant is not None:
            state.offer_bound(outcome.bound + job.constant)
            if outcome.status == "unbounded":
                state.proof = "unbounded"
            if outcome.status == "infeasible" and state.point is None:
                state.proof = "infeasible"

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
        self._portfolio.credit(state, ticket.operator, step.gain, cost)
        ticket.operator.learn(state, step)

    def _notify(self) -> None:
        for observer in self._observers:
            observer.update(self._state)
