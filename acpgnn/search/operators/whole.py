"""A solver on the whole problem: first solutions, bounds and proofs."""

from dataclasses import replace

import numpy as np

from acpgnn.model.arrays import Floats
from acpgnn.search.execution.jobs import Job, SolverJob, WorkerJob
from acpgnn.search.reporting.claims import ClaimSource
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import Approach, OperatorKind, PausableOperator
from acpgnn.search.state import State
from acpgnn.search.state.profile import WHOLE_NONZEROS
from acpgnn.solvers import CP_SAT
from acpgnn.solvers.base import Emphasis, Outcome, Task

_ATTEMPTS = 3
_PROOF_SECONDS = 3.0  # most small models that a solver proves at all are proved by then
_SLOWING = 3.0  # an estimate of how much a bound's rate overstates what is to come


def other_solver(solver: str) -> str:
    return "highs" if solver == "scip" else "scip"


def whole_job(state: State, source: ClaimSource, seconds: float) -> SolverJob:
    """From the incumbent, if there is one. What the solver proves is a claim about the model."""
    start = None if not state.incumbent.found else state.incumbent.point.x.copy()
    milp = state.model.as_milp()
    task = Task(milp, seconds, start, state.draw_seed(), presolve=source.presolve, proving=True)
    return SolverJob(task=task, solver=source.solver, block_size=len(milp.cost), constant=0.0)


def usable_solver(state: State) -> str:
    """The user's solver, unless that is CP-SAT and cannot take this model."""
    return "highs" if state.solver == CP_SAT and not state.profile.whole_numbers else state.solver


class WholeSolver(PausableOperator):
    """One long solve, which is sent better solutions.

    One that `leads` is expected to prove the model. If a solution refutes its verdict, it starts
    again without presolve.
    """

    kind = OperatorKind.WHOLE
    approach = Approach.SOLVERS

    def __init__(
        self,
        solver: str,
        *,
        pauses: bool = True,
        emphasis: Emphasis = "default",
        threads: int = 1,
        counted: bool = False,
        leads: bool = False,
    ) -> None:
        self.name = self._solver = solver
        self.counted = counted
        self.pauses, self._leads = pauses, leads
        self._emphasis = emphasis
        self._threads = threads
        self._failures = 0
        self._finished: set[ClaimSource] = set()
        self._known = np.inf  # the best value that its solver has
        self._sent_in_slice = False
        self._bound = -np.inf
        self._bounds: list[tuple[float, float]] = []  # by its own seconds, as each turn began

    def retired(self, state: State) -> bool:
        return self._failures == _ATTEMPTS or self._source(state) in self._finished

    def untried(self, state: State) -> bool:
        """Far from any bound, the others' gains do not show that the solver has less to offer."""
        return self._leads or (state.proof.is_far and state.profile.nonzeros <= WHOLE_NONZEROS)

    def seconds_needed(self, state: State) -> float:
        needed = min(_PROOF_SECONDS - self.spent, state.remaining / 2)
        return max(needed, 0.0) if self._leads else 0.0

    def begin(self, state: State) -> WorkerJob:
        pauses = self.pauses and state.clock.mode.by_clock
        seconds = np.inf if pauses else state.clock.within_time(np.inf)
        job = whole_job(state, self._source(state), seconds)
        job.task = replace(job.task, emphasis=self._emphasis, threads=self._threads)
        job.listens, self._known = pauses, state.incumbent.value
        return job

    def propose(self, state: State) -> Job:
        self._sent_in_slice = False
        self._bounds.append((self.spent, self._bound))
        return super().propose(state)

    def point_to_send(self, state: State) -> Floats | None:
        """Once a time slice at most, since each is a whole point to send and to check."""
        if (
            self._sent_in_slice
            or state.incumbent.value >= self._known - state.profile.negligible_gain
        ):
            return None
        self._sent_in_slice, self._known = True, state.incumbent.value
        return state.x.copy()

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        self._bound = max(self._bound, outcome.bound)
        if outcome.x is not None:
            self._known = min(self._known, state.incumbent.value_of(outcome.x))
        super().absorb(state, job, outcome)

    def progressed(self, state: State, step: Step) -> bool:
        """A bound nearly always creeps, and counts only at a rate that would close the gap.

        A plain LP tells of no progress before its optimum, which is sure to come.
        """
        if not state.profile.integers:
            return True
        then, before = self._bounds[len(self._bounds) * 2 // 3]
        if before == -np.inf:
            return False
        gap, seconds = state.incumbent.value - self._bound, self.spent + step.seconds - then
        return (self._bound - before) * state.remaining > _SLOWING * gap * seconds

    def ended(self, state: State, job: WorkerJob, step: Step) -> None:
        assert isinstance(job, SolverJob)
        empty_handed = not state.incumbent.found and step.status != "infeasible"
        if step.status in ("crashed", "error", "unlicensed") or empty_handed:
            self._failures += 1
        else:
            self._finished.add(ClaimSource(self._solver, job.task.presolve))

    def _source(self, state: State) -> ClaimSource:
        return ClaimSource(
            self._solver, presolve=ClaimSource(self._solver) not in state.proof.claims.refuted
        )
