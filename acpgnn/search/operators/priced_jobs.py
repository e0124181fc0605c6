"""The jobs of priced sweeps: the sweeps themselves, and two for the external solver."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from acpgnn.batches.sweeps import Terms
from acpgnn.kernels.model import Model
from acpgnn.kernels.point import point_at
from acpgnn.kernels.scores import NO_SCORES
from acpgnn.kernels.subproblem import Subproblem, extract
from acpgnn.kernels.tableau.space import SECONDS_PER_WORK
from acpgnn.model.arrays import Flags, Floats
from acpgnn.search.execution.jobs import SolverJob, ThreadJob
from acpgnn.search.operators.sweeps import FIRST_SIZE, job_seconds, sweep_once
from acpgnn.search.priced.run import PricedRuns
from acpgnn.search.state import State
from acpgnn.solvers.base import Outcome, Task

# A block's counted work at most; and how many times its LP's work it may spend on branching.
BUDGET, PATIENCE = 5e6, 3.0
_COUNTED_SECONDS = 0.05  # of a job in a repeatable run
_UNIT_COLUMNS = 50_000  # in a job of a second; a longer job is for fewer, which are harder


@dataclass(eq=False, kw_only=True)
class PricedJob(ThreadJob):
    """Its outcome has the walk's point, if that was asked for and is feasible."""

    runs: PricedRuns
    gpu_blocks: int = 0


@dataclass(eq=False, kw_only=True)
class UnitJob(SolverJob):
    """Finds any values for units whose own rows stay violated."""


@dataclass(eq=False, kw_only=True)
class CompletionJob(SolverJob):
    """Solves for the continuous variables of `base`, with its integers fixed."""

    base: Floats


def priced_job(
    state: State, runs: PricedRuns, by_clock: Callable[[], float], wants_point: bool
) -> PricedJob:
    """Several sweeps, with the prices following after each. `by_clock` is the least progress."""
    seconds = job_seconds(state, FIRST_SIZE) if state.clock.mode.by_clock else _COUNTED_SECONDS
    rng = np.random.default_rng(state.draw_seed())

    def run(stop: threading.Event) -> Outcome:
        began, spent, freed = time.monotonic(), 0.0, 0
        while spent < 0.9 * seconds and not stop.is_set() and not runs.is_overdue:
            order = runs.order()
            terms = Terms(order.size, BUDGET, PATIENCE, 0.0, 0.0)
            around = runs.relaxed.model, order.walk, order.growth, NO_SCORES, terms
            length = min(order.work * SECONDS_PER_WORK, seconds - spent)
            swept, _ = sweep_once(state, *around, length, int(rng.integers(2**30)), stop)
            runs.learn(order, swept, by_clock())
            spent, freed = spent + max(swept.work * SECONDS_PER_WORK, length), freed + swept.freed
            job.blocks, job.gpu_blocks = (
                job.blocks + swept.blocks,
                job.gpu_blocks + swept.gpu_blocks,
            )
        job.block_size = freed // max(job.blocks, 1)
        job.k = max(1, state.columns.movable_count // max(job.block_size, 1))
        x = runs.point() if (wants_point or stop.is_set()) and runs.is_feasible else None
        return Outcome("limit", x, work=spent, seconds=time.monotonic() - began)

    job = PricedJob(run=run, runs=runs, blocks=0)
    return job


def unit_job(state: State, runs: PricedRuns, seconds: float) -> UnitJob:
    model, unit_of = runs.relaxed.model, runs.relaxed.units.of_column
    stuck = np.unique(unit_of[model.matrix[runs.stuck_rows].indices])
    stuck = state.rng.permutation(stuck[stuck >= 0])
    sizes = np.bincount(unit_of + 1)[stuck + 1]
    taken = stuck[np.cumsum(sizes) - sizes < _UNIT_COLUMNS / seconds**2]
    sub = _around(state, model, runs.point(), np.isin(unit_of, taken))
    task = Task(sub.milp, state.clock.within_time(seconds), None, state.draw_seed(), "first")
    return UnitJob(task=task, solver=state.solver, columns=sub.columns, is_step=False)


def completion_job(state: State, x: Floats, seconds: float) -> CompletionJob:
    sub = _around(state, state.model, x, state.columns.continuous)
    task = Task(sub.milp, state.clock.within_time(seconds))
    return CompletionJob(task=task, solver="highs", columns=sub.columns, base=x)


def _around(state: State, model: Model, x: Floats, free: Flags) -> Subproblem:
    return extract(
        model, point_at(model, x), state.scratch, state.columns.all[free], feasible=False
    )
