"""Algorithm 1 of the paper: partition, pick a block, optimise it, adjust k."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from acpgnn.errors import InputError
from acpgnn.kernels.growth import spread
from acpgnn.kernels.subproblem import extract
from acpgnn.model.arrays import Floats, Ints
from acpgnn.search.execution.jobs import Job, SolverJob
from acpgnn.search.parts.partitions import as_indices
from acpgnn.search.parts.protocols import Choice, KRule, Partition
from acpgnn.search.parts.weighted import passes_of
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import OperatorKind, SearchOperator
from acpgnn.search.state import State
from acpgnn.solvers import CP_SAT
from acpgnn.solvers.base import Emphasis, Task

CONTINUOUS_PER_BLOCK = 20_000
_BRIEF_SECONDS = 0.25
_PATIENT_AFTER, _MOST_PATIENCE = 0.1, 4.0  # of the time limit without a gain; and a factor

FirstK = Callable[[State], float | None]  # asked before each block, and answers at most once


def may_queue(state: State, k: float, seconds: float) -> bool:
    """Queued blocks see an older incumbent, which is harmless only if they rarely meet.

    A queue takes any brief job, and CP-SAT's workers could not run those meant for HiGHS.
    """
    apart = k >= 10 * state.workers and state.clock.mode.by_clock
    return apart and seconds < _BRIEF_SECONDS and state.solver != CP_SAT


class BlockTimes:
    """A time limit that follows the usual block's time.

    The solver would spend the rest on proofs.
    """

    _FACTOR, _MARGIN = 6, 0.05

    def __init__(self, usual: float = 0.03) -> None:
        self.usual = usual

    @property
    def limit(self) -> float:
        return self._FACTOR * self.usual + self._MARGIN

    def add(self, seconds: float) -> None:
        self.usual += 0.1 * (seconds - self.usual)


class BlockSearch(SearchOperator):
    """With `least_continuous`, that many continuous neighbours or more are freed with a block."""

    kind = OperatorKind.INCOMPLETE

    def __init__(
        self,
        name: str,
        partition: Partition,
        choice: Choice,
        k_rule: KRule,
        k: float,
        step_seconds: float,
        *,
        emphasis: Emphasis = "default",
        least_continuous: int | None = None,
        solver: str | None = None,
        first_k: FirstK | None = None,
    ) -> None:
        self._first_k = first_k
        self.name = name
        self.k = k
        self._partition = partition
        self._choice = choice
        self._k_rule = k_rule
        self._step_seconds = step_seconds
        self._emphasis = emphasis
        self._least_continuous = least_continuous
        self._solver = solver
        self._last_seconds = np.inf

    def ready(self, state: State) -> bool:
        return state.incumbent.found and state.columns.movable_count > 0

    def propose(self, state: State) -> Job:
        columns = state.columns
        self.k = (self._first_k and self._first_k(state)) or self.k
        self.k = min(max(self.k, 1), max(columns.movable_count, state.problem.num_rows))
        k = round(self.k)
        block = as_columns(self._choice.pick(state, self._partition, k), state)
        if self._least_continuous is not None and len(columns.decisions) < columns.movable_count:
            extra = max(self._least_continuous, 3 * len(block))
            block = spread(state.model, state.scratch, block, columns.continuous, extra)
        seed, seconds = state.draw_seed(), state.clock.within_time(self.step_seconds(state))
        job = block_job(state, block, seconds, seed, self.emphasis(state))
        job.solver, job.k, job.brief = self._solver or state.solver, k, self.brief(state)
        return job

    def brief(self, state: State) -> bool:
        return self._emphasis == "quick" and may_queue(state, self.k, self._last_seconds)

    def step_seconds(self, state: State) -> float:
        return self._step_seconds

    def emphasis(self, state: State) -> Emphasis:
        return self._emphasis

    def learn(self, state: State, step: Step) -> None:
        if step.status == "unbounded":
            state.proof.claims.unbounded = True  # the block's ray starts at a solution of the model
        self._last_seconds = step.seconds
        self.k = self._k_rule.next_k(state, self.k, step)


class PatientSearch(BlockSearch):
    """Its sub-solves get longer while the whole search gains nothing."""

    def step_seconds(self, state: State) -> float:
        patience = 1 + state.incumbent.stalled_seconds / (_PATIENT_AFTER * state.clock.time_limit)
        return super().step_seconds(state) * min(patience, _MOST_PATIENCE)

    def emphasis(self, state: State) -> Emphasis:
        return "quick" if state.rng.random() < 0.5 else "default"


def block_job(
    state: State, block: Ints, seconds: float, seed: int, emphasis: Emphasis
) -> SolverJob:
    """Fix all variables outside the block at the incumbent. Each may be in it only once."""
    subproblem = extract(state.model, state.incumbent.point, state.scratch, block)
    start, columns = state.incumbent.point.x[subproblem.columns], state.columns
    whole = bool(len(block) >= columns.movable_count == columns.movable[block].sum())
    outside = state.incumbent.value - subproblem.milp.value(start)
    return SolverJob(
        task=Task(subproblem.milp, seconds, start, seed, emphasis, proving=whole),
        solver=state.solver,
        columns=subproblem.columns,
        block=block,
        block_size=len(block),
        constant=outside if whole else None,
    )


def as_columns(block: ArrayLike, state: State) -> Ints:
    """Checked, sorted, and without repeats."""
    ordered = np.sort(as_indices(block, state))
    return ordered[np.diff(ordered, prepend=-1) > 0]


def draw_blocks(state: State, partition: Partition, k: int, count: int) -> list[Ints]:
    """So many random blocks of a split, and of further splits if it has fewer."""
    blocks: list[Ints] = []
    while len(blocks) < count:
        if not len(split := partition.split(state, k)):
            raise InputError(f"the partition {type(partition).__name__} gave no block")
        drawn = state.rng.choice(len(split), min(count - len(blocks), len(split)), replace=False)
        blocks += [as_columns(split[index], state) for index in drawn.tolist()]
    return blocks


def best_block(
    state: State, partition: Partition, k: int, count: int, scores: Callable[[list[Ints]], Floats]
) -> Ints:
    """The best of so many candidates."""
    passes = passes_of(partition) if k > 1 else None
    blocks = (
        passes.candidates(state, k, count) if passes else draw_blocks(state, partition, k, count)
    )
    block = blocks[int(scores(blocks).argmax()) if count > 1 else 0]
    if passes:
        passes.cover(block)
    return block
