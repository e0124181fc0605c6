"""A solver on the whole problem: first solutions, bounds and proofs."""

from dataclasses import replace

import numpy as np

from acpgnn.model.arrays import Floats
from acpgnn.search.claims import Witness
from acpgnn.search.jobs import InTurns, Job, Kind, SolverJob, WorkerJob
from acpgnn.search.result import Step
from acpgnn.search.state import State
from acpgnn.solvers import CP_SAT
from acpgnn.solvers.base import Emphasis, Outcome, Task

_ATTEMPTS = 3
_SLOWING = 3.0  # an estimate of how much a bound's pace overstates what is to come


def other_solver(solver: str) -> str:
    return "highs" if solver == "scip" else "scip"


def whole_job(state: State, witness: Witness, seconds: float) -> SolverJob:
    """From the incumbent, if there is one. What the solver proves is a claim about the model."""
    start = None if state.point is None else state.point.x.copy()
    milp = state.model.as_milp()
    task = Task(milp, seconds, start, state.draw_seed(), presolve=witness.presolve, proving=True)
    return SolverJob(task=task, solver=witness.solver, block_size=len(milp.cost), constant=0.0)


def able_solver(state: State) -> str:
    """The user's solver, unless that is CP-SAT and cannot take this model."""
    return "highs" if state.solver == CP_SAT and not state.profile.whole_numbers else state.solver


class WholeSolver(InTurns):
    """One long solve, which hears of better solutions. Without `turn` it is never paused.

    If a solution refutes its verdict, it starts again without presolve.
    """

    kind = Kind.WHOLE

    def __init__(
        self,
        solver: str,
        *,
        turn: float | None = None,
        emphasis: Emphasis = "default",
        threads: int = 1,
        counted: bool = False,
    ) -> None:
        self.name = self._solver = solver
        self.counted = counted
        self._first_turn = turn
        self._emphasis = emphasis
        self._threads = threads
        self._failures = 0
        self._finished: set[Witness] = set()
        self._known = np.inf  # the best value that its solver has
        self._told_in_turn = False
        self._bound = self._bound_before = -np.inf  # now, and as this turn began

    def retired(self, state: State) -> bool:
        return self._failures == _ATTEMPTS or self._witness(state) in self._finished

    def begin(self, state: State) -> WorkerJob:
        seconds = np.inf if self._first_turn else state.within_time(np.inf)
        job = whole_job(state, self._witness(state), seconds)
        job.task = replace(job.task, emphasis=self._emphasis, threads=self._threads)
        job.turn, job.listens, self._known = self._first_turn, bool(self._first_turn), state.value
        return job

    def propose(self, state: State) -> Job:
        self._told_in_turn, self._bound_before = False, self._bound
        return super().propose(state)

    def news(self, state: State) -> Floats | None:
        """Once a turn at most, since each is a whole point to send and to check."""
        if self._told_in_turn or state.value >= self._known - state.negligible_gain:
            return None
        self._told_in_turn, self._known = True, state.value
        return state.x.copy()

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        self._bound = max(self._bound, outcome.bound)
        if outcome.x is not None:
            self._known = min(self._known, state.value_of(outcome.x))
        super().absorb(state, job, outcome)

    def progressed(self, state: State, step: Step) -> bool:
        """A bound nearly always creeps, and counts only at a pace that would close the gap."""
        if step.gain > 0 or state.point is None or self._bound_before == -np.inf:
            return step.gain > 0
        rise = self._bound - self._bound_before
        return rise * state.remaining > _SLOWING * (state.value - self._bound) * step.seconds

    def ended(self, state: State, job: WorkerJob, step: Step) -> None:
        assert isinstance(job, SolverJob)
        empty_handed = state.point is None and step.status != "infeasible"
        if step.status in ("crashed", "error", "unlicensed") or empty_handed:
            self._failures += 1
        else:
            self._finished.add(Witness(self._solver, job.task.presolve))

    def _witness(self, state: State) -> Witness:
        return Witness(self._solver, presolve=Witness(self._solver) not in state.claims.refuted)
