"""One given block as a job: for the external solver, or for the tableau solver."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from acpgnn.batches.given import solve_together
from acpgnn.batches.pool import GpuPool
from acpgnn.kernels.prices import NO_PRICES
from acpgnn.kernels.subproblem import extract
from acpgnn.kernels.tableau.blocks import solve_block
from acpgnn.kernels.tableau.space import FINISHED, MOST_COLUMNS, SECONDS_PER_WORK, TOO_LARGE, WORK
from acpgnn.model.arrays import Floats, Ints
from acpgnn.search.execution.jobs import SolverJob, ThreadJob
from acpgnn.search.state import State
from acpgnn.solvers.base import Emphasis, Outcome, OutcomeStatus, Task

LEAST_EXTERNAL_SECONDS = 0.012  # about what HiGHS takes for a small block
LONGEST_TABLEAU_SECONDS = 0.06  # it cannot be interrupted, and has no cuts to make use of more
_CALL_SECONDS = 5e-5
_STATUS: dict[int, OutcomeStatus] = {FINISHED: "optimal", TOO_LARGE: "skipped"}


@dataclass(eq=False, kw_only=True)
class TableauJob(ThreadJob):
    """Its outcome is `skipped` if the block is too large for a tableau."""

    block: Ints

    def leaves_block(self, state: State, outcome: Outcome) -> bool:
        """Whether the external solver is to take it next."""
        unfinished = outcome.status == "limit" and state.block_solver == "auto"
        return unfinished or outcome.status == "skipped"


def block_job(
    state: State,
    block: Ints,
    seconds: float,
    seed: int,
    emphasis: Emphasis,
    solver: str | None = None,
) -> SolverJob:
    """Fix all variables outside the block at the incumbent. Each may be in it only once."""
    subproblem = extract(state.model, state.incumbent.point, state.scratch, block)
    start, whole = state.incumbent.point.x[subproblem.columns], _is_whole(state, block)
    outside = state.incumbent.value - subproblem.milp.value(start)
    # What is said of the whole model is a claim, which a looser gap or tolerance would make false.
    options = state.solver_options if solver in (None, state.solver) and not whole else None
    return SolverJob(
        task=Task(subproblem.milp, seconds, start, seed, emphasis, proving=whole, options=options),
        solver=solver or state.solver,
        columns=subproblem.columns,
        block=block,
        block_size=len(block),
        constant=outside if whole else None,
    )


def suits_tableau(state: State, block: Ints) -> bool:
    """What a solver says of the whole model is a claim, and none may rest on a tableau."""
    small = 0 < len(block) <= MOST_COLUMNS
    return state.block_solver != "external" and small and not _is_whole(state, block)


def tableau_job(state: State, block: Ints, external_seconds: float) -> TableauJob:
    """The job reads the incumbent as it changes. At worst the merge then refuses its answer."""
    model, point, budget = state.model, state.incumbent.point, _budget(state, external_seconds)

    def run(_: threading.Event) -> Outcome:
        with state.workspaces.borrowed() as space:
            found, tally = space.block, space.tableau.tally
            tally[WORK] = 0
            marks, tableau = space.scratch.row_mark, space.tableau
            ending = solve_block(model, point, marks, block, found, tableau, budget, 0.0, NO_PRICES)
            step = found.best[: len(block)]
            x = np.where(step != 0, found.origin[: len(block)] + step, np.nan)  # NaN moves nothing
            return _outcome(ending, x, tally[WORK])

    return TableauJob(run=run, columns=block, block=block, block_size=len(block))


def solved_together(
    state: State, gpus: GpuPool, blocks: Sequence[Ints], external_seconds: float
) -> list[Outcome | None]:
    """What their tableau jobs would answer, from one batch; None for those that no GPU solved."""
    model, point, budget = state.model, state.incumbent.point, _budget(state, external_seconds)
    with state.workspaces.borrowed() as space:
        answers = solve_together(gpus.solve, model, point, space, blocks, budget)
    return [
        _outcome(*answer) if answer and suits_tableau(state, block) else None
        for block, answer in zip(blocks, answers, strict=True)
    ]


def _budget(state: State, external_seconds: float) -> float:
    """Where the external solver can take over, the tableau gets half of what that would need."""
    seconds = external_seconds / 2 if state.block_solver == "auto" else np.inf
    return min(seconds, LONGEST_TABLEAU_SECONDS) / SECONDS_PER_WORK


def _outcome(ending: int, x: Floats, work: float) -> Outcome:
    return Outcome(_STATUS.get(ending, "limit"), x, work=_CALL_SECONDS + SECONDS_PER_WORK * work)


def _is_whole(state: State, block: Ints) -> bool:
    columns = state.columns
    return bool(len(block) >= columns.movable_count == columns.movable[block].sum())
