"""A solver on the whole problem: first solutions, bounds and proofs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from acpgnn.search.claims import Witness
from acpgnn.search.jobs import Job, Operator, SolverJob
from acpgnn.search.operators.escape import stalled_seconds
from acpgnn.search.state import State, Step
from acpgnn.solvers.base import Profile, Task

WHOLE_NONZEROS = 2_500_000  # beyond this a solver alone takes gigabytes and finds little
_ATTEMPTS = 3


def other_solver(solver: str) -> str:
    return "highs" if solver == "scip" else "scip"


def whole_job(state: State, witness: Witness, seconds: float) -> SolverJob:
    """From the incumbent, if there is one. What the solver proves is a claim about the model."""
    start = None if state.point is None else state.point.x.copy()
    milp = state.model.as_milp()
    task = Task(milp, seconds, start, state.draw_seed(), presolve=witness.presolve, proving=True)
    return SolverJob(task=task, solver=witness.solver, block_size=len(milp.cost), constant=0.0)


class WholeSolver(Operator):
    """One long solve. With `turn` it runs in turns of that length and is paused between them.

    If a solution refutes its verdict, it starts again without presolve.
    """

    def __init__(
        self,
        solver: str,
        *,
        turn: float | None = None,
        first_turn: float = 0.0,
        profile: Profile = "default",
        threads: int = 1,
        counted: bool = False,
        until: Callable[[State], bool] = lambda _: False,
    ) -> None:
        self.name = solver
        self.counted = counted
        self._turn = turn
        self._first_turn = first_turn
        self._profile = profile
        self._threads = threads
        self._until = until
        self._job: SolverJob | None = None
        self._failures = 0
        self._finished: set[Witness] = set()

    def ready(self, state: State) -> bool:
        return not self.running and not self.retired(state)

    def claim(self, state: State) -> float:
        """Without a solution, the cheap searches lead at first and the solvers in the end."""
        if state.point is None:
            return 2.0 + 40.0 * (state.clock / state.time_limit) ** 2
        return 3.0 + 30.0 * stalled_seconds(state) / state.time_limit

    def retired(self, state: State) -> bool:
        done = self._failures == _ATTEMPTS or self._witness(state) in self._finished
        return done or self._until(state)

    def propose(self, state: State) -> Job:
        if self._job is None:
            seconds = np.inf if self._turn else state.within_time(np.inf)
            job = self._job = whole_job(state, self._witness(state), seconds)
            job.task = replace(job.task, profile=self._profile, threads=self._threads)
            job.turn = self._turn and max(self._turn, self._first_turn)
        else:
            self._job.turn = self._turn
        return self._job

    def learn(self, state: State, step: Step) -> None:
        if step.status == "paused" or self._job is None:
            return
        witness, self._job = Witness(self.name, self._job.task.presolve), None
        empty_handed = state.point is None and step.status != "infeasible"
        if step.status in ("crashed", "error", "unlicensed") or empty_handed:
            self._failures += 1
        else:
            self._finished.add(witness)

    def _witness(self, state: State) -> Witness:
        return Witness(self.name, presolve=Witness(self.name) not in state.claims.refuted)
