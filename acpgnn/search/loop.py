"""The one loop: hand out jobs, merge what comes back, adapt."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from acpgnn.search.claims import Claim, Witness
from acpgnn.search.failures import Failures, Guarded
from acpgnn.search.jobs import UNFINISHED, Job, SolverJob, WorkerJob
from acpgnn.search.operators.referee import Referee
from acpgnn.search.parts.protocols import Observer
from acpgnn.search.pool import Pool
from acpgnn.search.portfolio import Portfolio
from acpgnn.search.result import Ending, Step
from acpgnn.search.roster import Roster
from acpgnn.search.seats import Seat, Share
from acpgnn.search.state import State
from acpgnn.search.stopping import Rules
from acpgnn.solvers import EXACT
from acpgnn.solvers.base import Outcome

_TICK_SECONDS = 0.05
_LATE_SECONDS = 0.4  # the pool's wait as it closes, and a little more
_LAST_ANSWER_SECONDS = 2.0  # after an early end, for the postsolve of the best solution
# First hearings go before all else; later ones leave the search most of the time.
_REFEREE_SHARE = Share(15.0, first=1000.0)
_VERDICTS = ("optimal", "infeasible", "unbounded", "error")


@dataclass
class _Ticket:
    member: Guarded
    counted: bool
    running: bool = True
    gain: float = 0.0
    overhead: float = 0.0  # seconds of the loop's own, to propose and to absorb


class Loop:
    """Runs in the thread that called `solve`. The referee takes part in every stage."""

    def __init__(
        self,
        state: State,
        pool: Pool,
        observers: Sequence[Observer],
        rules: Rules | None = None,
    ) -> None:
        self.failures = Failures()
        self._state = state
        self._pool = pool
        self._observers = observers
        self._rules = rules = rules or Rules()
        self._iterations = np.inf if rules.iterations is None else rules.iterations
        self._portfolio = Portfolio()
        self._tickets: dict[Job, _Ticket] = {}
        self._referee = Guarded(Seat(Referee(), _REFEREE_SHARE), state, self.failures, False)

    @property
    def finished(self) -> bool:
        return self.ending is not None

    @property
    def ending(self) -> Ending | None:
        """What ends the run, if anything does. No rule cuts an optimum's brief review short."""
        state = self._state
        if state.is_settled or (state.is_optimal and not self._reviewing()):
            return "exhausted" if state.awaits_review else "proof"
        if state.stop.is_set():
            return "stop"
        if state.remaining <= 0:
            return "time_limit"
        return None if state.is_optimal else self._rules.ending(state)

    def run(self, seats: Sequence[Seat], essential: bool = True) -> None:
        """Run until time is up, the model is solved, or no operator has anything to do.

        The failure of an operator is raised if they are `essential`, and otherwise drops it.
        """
        state, roster = self._state, Roster(self._state, seats, self.failures, essential)
        self.notify()
        while not self.finished:
            members = roster.active()
            self._drop_retired(members)
            # The referee alone holds up no stage but the empty last one, unless an optimum waits.
            if seats and not state.is_optimal and not self._has_work(members):
                break
            self._fill_cores(members)
            if not self._pool.running:
                break
            self._tell_news()
            self._take_events(min(_TICK_SECONDS, state.remaining))
            self.notify()

    def finish(self) -> None:
        """End all jobs, and take in what they had found, while that leaves time for the check."""
        state = self._state
        state.closing = True
        for job in self._tickets:
            self._charge_unfinished(job)

        def spare_seconds() -> float:
            return state.remaining + _LATE_SECONDS + state.closing_seconds / 2

        for job, outcome in self._pool.stop_work(state.remaining):
            if state.point is None or spare_seconds() > 0:
                self._absorb(job, outcome)
        # Models that are presolved are checked in no time, so a postsolve may use what is left.
        left = max(spare_seconds(), state.time_limit - state.elapsed)
        deadline = time.monotonic() + min(left, _LAST_ANSWER_SECONDS + state.closing_seconds)
        while self._tell_news() and (seconds := deadline - time.monotonic()) > 0:
            self._take_events(min(_TICK_SECONDS, seconds))

    def notify(self) -> None:
        self._state.journal.bounded(self._state.bound, self._state.elapsed)
        for observer in self._observers:
            observer.update(self._state)

    def _reviewing(self) -> bool:
        referee = self._referee
        return referee.ready() or (referee.operator.running > 0 and not referee.retired())

    def _has_work(self, members: Sequence[Guarded]) -> bool:
        under_way = (t.running and t.member is not self._referee for t in self._tickets.values())
        return any(under_way) or any(member.ready() for member in members)

    def _fill_cores(self, members: Sequence[Guarded]) -> None:
        state = self._state
        while not self.finished:
            core_free = self._pool.running < state.workers
            if not core_free and not self._pool.can_queue:
                return
            under_way = sum(t.counted and t.running for t in self._tickets.values())
            counted_out = (
                state.point is not None and len(state.trace) + under_way >= self._iterations
            )
            candidates = [self._referee, *(() if counted_out or state.is_optimal else members)]
            if (chosen := self._portfolio.continuing()) not in candidates:
                ready = [candidate for candidate in candidates if candidate.ready()]
                chosen = self._portfolio.choose(ready, state.clock) if ready else None
            if chosen is None or (not core_free and not chosen.brief()):
                return
            began = time.monotonic()
            if (job := chosen.propose()) is None:
                continue
            chosen.operator.running += 1
            state.journal.calls[chosen.operator.name] += job not in self._tickets  # or it resumes
            counted = chosen.operator.counts(chosen.state)
            self._tickets[job] = _Ticket(chosen, counted, overhead=time.monotonic() - began)
            if core_free or not isinstance(job, WorkerJob):
                self._pool.submit(job)
            else:
                self._pool.queue(job)

    def _drop_retired(self, members: Sequence[Guarded]) -> None:
        for job, ticket in list(self._tickets.items()):
            # A brief job may be queued in a worker, from where it cannot be called back.
            if not isinstance(job, WorkerJob) or job.brief:
                continue
            member = ticket.member
            sidelined = job.turn and member not in members
            if sidelined or member.retired():
                self._pool.discard(job)
                self._charge_unfinished(job)
                member.operator.running -= ticket.running
                del self._tickets[job]

    def _charge_unfinished(self, job: Job) -> None:
        ticket = self._tickets[job]
        if ticket.running and job.began:
            self._state.journal.seconds[ticket.member.operator.name] += time.monotonic() - job.began

    def _tell_news(self) -> bool:
        """Returns whether a job that holds no core owes an answer."""
        for job, ticket in self._tickets.items():
            if self._pool.can_hear(job) and (point := ticket.member.news()) is not None:
                self._pool.tell(job, point)
        return self._pool.awaits_answer

    def _take_events(self, timeout: float) -> None:
        for job, outcome in self._pool.events(timeout):
            self._absorb(job, outcome)
            if outcome.status != "running":
                self._conclude(job, outcome)

    def _absorb(self, job: Job, outcome: Outcome) -> None:
        ticket = self._tickets[job]
        state = ticket.member.state
        before, state.acting = state.value, ticket.member.operator.name
        began = time.monotonic()
        ticket.member.absorb(job, outcome)
        ticket.overhead += time.monotonic() - began
        if ticket.running and np.isfinite(before):
            ticket.gain += before - state.value
        if isinstance(job, SolverJob) and job.constant is not None:
            _hear(state, job, outcome, job.constant)

    def _conclude(self, job: Job, outcome: Outcome) -> None:
        state, ticket = self._state, self._tickets[job]
        member = ticket.member
        seconds = max(time.monotonic() - job.began, 1e-4) if ticket.running else 0.0
        if isinstance(job, WorkerJob) and (job.brief or job.compiled):
            # It may have begun before the loop knew, or waited for its worker to load the kernels.
            seconds = outcome.seconds or seconds
        effort = state.pace.clock(seconds, job.effort(outcome))
        state.effort += effort
        state.journal.seconds[member.operator.name] += seconds
        step = Step(
            state.elapsed,
            state.objective,
            job.k,
            job.block_size,
            outcome.status,
            member.operator.name,
            ticket.gain if ticket.gain > member.state.negligible_gain else 0.0,
            seconds,
            min(outcome.seconds or seconds, seconds),
            effort,
        )
        if ticket.counted and ticket.running:
            state.trace.append(step)
        member.operator.running -= ticket.running
        ticket.running, ticket.gain = False, 0.0
        if outcome.status not in UNFINISHED:
            del self._tickets[job]
        cost = state.pace.clock(effort + ticket.overhead, effort)
        self._portfolio.credit(member, state.clock, step.gain, cost, member.progressed(step))
        member.learn(step)


def _hear(state: State, job: SolverJob, outcome: Outcome, constant: float) -> None:
    """What a solver says of the whole model."""
    bound = np.inf if outcome.status == "infeasible" else outcome.bound + constant
    state.claims.unbounded |= outcome.status == "unbounded"
    state.claims.solver_ended |= outcome.status in _VERDICTS
    if job.solver == EXACT:
        state.offer_bound(bound)
    else:
        witness = Witness(outcome.solver or job.solver, job.task.presolve)
        state.offer_claim(witness, Claim(bound, outcome.doubt))
