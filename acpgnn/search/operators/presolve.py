"""Has the model presolved beside the search, and then carries solutions between the two."""

import contextlib
from collections.abc import Callable, Sequence

from acpgnn.errors import InputError
from acpgnn.model.arrays import Floats
from acpgnn.runtime.waiting import OutOfTimeError
from acpgnn.search.execution.jobs import Job, WorkerJob
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import Approach, OperatorKind, PausableOperator
from acpgnn.search.scheduling.specs import OperatorSpec
from acpgnn.search.state import State
from acpgnn.search.state.reduction import Reduction
from acpgnn.solvers.base import Outcome
from acpgnn.solvers.presolve import PresolveTask, Reduced

# Of the time limit. HiGHS seldom looks at its clock: asked for 2 s, it took 5 on unit commitment.
_ASKED_SHARE = 0.04
_ENDINGS = {"skipped": "not used, since it removed too little", "limit": "left nothing to search"}


class Presolve(PausableOperator):
    """`make_specs` gives the operators for the reduced model."""

    name = "presolve"
    kind = OperatorKind.HELPER
    approach = Approach.SOLVERS

    def __init__(self, make_specs: Callable[[State], Sequence[OperatorSpec]]) -> None:
        self.reduced_specs: Sequence[OperatorSpec] = ()
        self._make_specs = make_specs
        self.reduction: Reduction | None = None
        self._over = False

    def searchable(self) -> State | None:
        reduction = None if self._over else self.reduction
        return reduction.state if reduction and reduction.searchable else None

    def ready(self, state: State) -> bool:
        return self.reduction is None and super().ready(state)

    def untried(self, state: State) -> bool:
        return True

    def retired(self, state: State) -> bool:
        return self._over or (self.reduction is not None and self.reduction.failed)

    def begin(self, state: State) -> WorkerJob:
        task = PresolveTask(state.model.as_milp(), _ASKED_SHARE * state.clock.time_limit)
        return WorkerJob(task=task, solver="highs", listens=True)

    def point_to_send(self, state: State) -> Floats | None:
        return self.reduction.exchange() if self.reduction else None

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        if isinstance(outcome, Reduced):
            with contextlib.suppress(InputError, OutOfTimeError):  # as for bounds that cross
                self.reduction = Reduction(state, outcome)
                self.reduced_specs = self._make_specs(self.reduction.state)
            self._over = self.reduction is None
            if self.reduction:
                _note_removal(state, self.reduction.state)
        elif self.reduction and outcome.status == "running":
            self.reduction.receive(outcome.x, whole=not outcome.message)
            if self.reduction.failed:
                state.statistics.note(presolve="given up, since a solution did not carry back")
        else:
            super().absorb(state, job, outcome)

    def ended(self, state: State, job: WorkerJob, step: Step) -> None:
        self._over = True
        if self.reduction is None:
            state.statistics.note(presolve=_ENDINGS.get(step.status, "failed"))


def _note_removal(original: State, reduced: State) -> None:
    before, after = original.problem, reduced.problem
    original.statistics.note(
        presolve="done",
        removed_variables=before.num_columns - after.num_columns,
        removed_constraints=before.num_rows - after.num_rows,
        removed_nonzeros=int(before.matrix.nnz - after.matrix.nnz),
    )
