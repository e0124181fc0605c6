"""A solver on the whole problem: first solutions, bounds and proofs."""

from collections.abc import Callable

import numpy as np

from acpgnn.search.jobs import Job, Operator, SolverJob
from acpgnn.search.operators.escape import stalled_seconds
from acpgnn.search.state import State, Step
from acpgnn.solvers.base import Profile, Task

_ATTEMPTS = 3


class WholeSolver(Operator):
    """One long solve. With `turn` it runs in turns of that length and is paused between them."""

    def __init__(
        self,
        solver: str,
        *,
        turn: float | None = None,
        profile: Profile = "default",
        threads: int = 1,
        counted: bool = False,
        until: Callable[[State], bool] = lambda _: False,
    ) -> None:
        self.name = solver
        self.counted = counted
        self._turn = turn
        self._profile = profile
        self._threads = threads
        self._until = until
        self._job: SolverJob | None = None
        self._attempts = _ATTEMPTS

    def ready(self, state: State) -> bool:
        return not self.running and not self.retired(state)

    def claim(self, state: State) -> float:
        """Without a solution, the cheap searches lead at first and the solvers in the end."""
        if state.point is None:
            return 2.0 + 40.0 * (state.clock / state.time_limit) ** 2
        return 3.0 + 30.0 * stalled_seconds(state) / state.time_limit

    def retired(self, state: State) -> bool:
        return self._attempts == 0 or self._until(state)

    def propose(self, state: State) -> Job:
        if self._job is None:
            start = None if state.point is None else state.point.x.copy()
            seconds = np.inf if self._turn else state.within_time(np.inf)
            milp = state.model.as_milp()
            self._job = SolverJob(
                task=Task(milp, seconds, start, state.draw_seed(), self._profile, self._threads),
                solver=self.name,
                turn=self._turn,
                block_size=len(milp.cost),
                constant=0.0,
            )
        return self._job

    def learn(self, state: State, step: Step) -> None:
        if step.status != "paused":
            self._job = None
            failed = step.status in ("crashed", "error") or state.point is None
            self._attempts = self._attempts - 1 if failed else 0
