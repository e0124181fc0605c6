"""Has the model presolved beside the search, and then carries solutions between the two."""

import contextlib
from collections.abc import Callable, Sequence

from acpgnn.errors import InputError
from acpgnn.model.arrays import Floats
from acpgnn.runtime.waiting import OutOfTimeError
from acpgnn.search.jobs import TURN_SECONDS, InTurns, Job, Kind, WorkerJob
from acpgnn.search.reduction import Reduction
from acpgnn.search.seats import Seat
from acpgnn.search.state import State, Step
from acpgnn.solvers.base import Outcome
from acpgnn.solvers.presolve import Presolving, Reduced

# Of the time limit. HiGHS seldom looks at its clock: asked for 2 s, it took 5 on unit commitment.
_ASKED_SHARE, _MOST_SHARE = 0.08, 0.3


class Presolve(InTurns):
    """`recruit` gives the operators for the reduced model."""

    name = "presolve"
    kind = Kind.HELPER

    def __init__(self, recruit: Callable[[State], Sequence[Seat]]) -> None:
        self.recruits: Sequence[Seat] = ()
        self._recruit = recruit
        self.reduction: Reduction | None = None
        self._over = False

    def searchable(self) -> State | None:
        reduction = None if self._over else self.reduction
        return reduction.state if reduction and reduction.searchable else None

    def ready(self, state: State) -> bool:
        return self.reduction is None and super().ready(state)

    def retired(self, state: State) -> bool:
        if self.reduction is None:
            return self._over or self.spent > _MOST_SHARE * state.time_limit
        return self._over or self.reduction.failed

    def begin(self, state: State) -> WorkerJob:
        errand = Presolving(state.model.as_milp(), _ASKED_SHARE * state.time_limit)
        return WorkerJob(task=errand, solver="highs", turn=TURN_SECONDS, listens=True)

    def news(self, state: State) -> Floats | None:
        return self.reduction.exchange() if self.reduction else None

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        if isinstance(outcome, Reduced):
            with contextlib.suppress(InputError, OutOfTimeError):  # as for bounds that cross
                self.reduction = Reduction(state, outcome)
                self.recruits = self._recruit(self.reduction.state)
            self._over = self.reduction is None
        elif self.reduction and outcome.status == "running":
            self.reduction.receive(outcome.x, whole=not outcome.message)
        else:
            super().absorb(state, job, outcome)

    def ended(self, state: State, job: WorkerJob, step: Step) -> None:
        self._over = True
