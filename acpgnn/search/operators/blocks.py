"""Algorithm 1 of the paper: partition, pick a block, optimise it, adjust k."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from acpgnn.errors import InputError
from acpgnn.model.arrays import Floats, Ints
from acpgnn.search.execution.jobs import Job, SolverJob
from acpgnn.search.operators.block_jobs import (
    LEAST_EXTERNAL_SECONDS,
    TableauJob,
    block_job,
    suits_tableau,
    tableau_job,
)
from acpgnn.search.operators.sweeps import SolverShares, SweepJob, Sweeps
from acpgnn.search.parts.partitions import as_indices
from acpgnn.search.parts.protocols import Choice, KRule, Partition
from acpgnn.search.parts.selection import with_continuous
from acpgnn.search.parts.weighted import passes_of
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import OperatorKind, SearchOperator
from acpgnn.search.scheduling.specs import Condition, always
from acpgnn.search.state import State
from acpgnn.solvers import CP_SAT
from acpgnn.solvers.base import Emphasis, Outcome

_BRIEF_SECONDS = 0.25
_PATIENT_AFTER, _MOST_PATIENCE = 0.1, 4.0  # of the time limit without a gain; and a factor
# Of the external solver's time, for trying the tableau again; and how many of its blocks' worth of
# saved time may be lost before the tableau is given up.
_RETRY_SHARE, _MOST_SAVED = 0.05, 4
_MOST_DRAWN = 32  # of one split; shuffling all would take time in proportion to the model
_BEYOND_SWEEPS = 1.5  # times their size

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


@dataclass(frozen=True)
class BlockOptions:
    """How a block search treats its blocks, whatever makes them."""

    emphasis: Emphasis = "default"
    least_continuous: int | None = None  # neighbours that are freed with a block
    solver: str | None = None  # an external one for all of them, in place of the run's
    first_k: FirstK | None = None
    patient: bool = False  # its solves get longer while nothing gains, and vary their emphasis
    paced: bool = False  # their time limit follows the usual block's time
    sweeps: Sweeps | None = None
    applies: Condition = always  # once its partition has what it goes by


class BlockSearch(SearchOperator):
    """Each block goes to the tableau solver first, for as long as that saves time.

    With `sweeps`, those have the small blocks, and k and the parts make the external solver's.
    """

    kind = OperatorKind.INCOMPLETE

    def __init__(
        self,
        name: str,
        partition: Partition,
        choice: Choice,
        k_rule: KRule,
        k: float,
        step_seconds: float,
        **options: Any,
    ) -> None:
        """`options` are those of `BlockOptions`."""
        self.name, self.k = name, k
        self._partition, self._choice, self._k_rule = partition, choice, k_rule
        self._step_seconds, self._options = step_seconds, BlockOptions(**options)
        self._times = BlockTimes() if self._options.sweeps else None  # of the external solver
        self._shares = SolverShares()
        self._saved = 0.0  # seconds, by trying the tableau first
        self._left_over: deque[tuple[Ints, Floats | None]] = deque()  # with its best answers
        self._external: dict[Job, Floats | None] = {}  # under way, with the same
        self._last: Job | None = None  # to answer
        self._has_stepped = False

    def ready(self, state: State) -> bool:
        can_move = state.incumbent.found and state.columns.movable_count > 0
        return can_move and self._options.applies(state)

    def untried(self, state: State) -> bool:
        """Its first step, and its sweeps for as long as they gain often."""
        descends = self._options.sweeps is not None and state.stores.descent.goes_on
        return descends or not self._has_stepped

    def brief(self, state: State) -> bool:
        quick = self._options.emphasis == "quick" and self._times is not None
        external = bool(self._left_over) or not (
            self._sweeps_next(state) or self._tries_tableau(state)
        )
        return quick and external and may_queue(state, self.k, self._usual_seconds)

    def propose(self, state: State) -> Job:
        if self._left_over:
            return self._external_job(state, *self._left_over.popleft())
        if (sweeps := self._options.sweeps) and self._sweeps_next(state):
            return sweeps.job(state, idle=self.running == len(self._external))
        block = self._next_block(state)
        if not (self._tries_tableau(state) and suits_tableau(state, block)):
            return self._external_job(state, block, None)
        job = tableau_job(state, block, self._usual_seconds)
        job.k = round(self.k)
        return job

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        self._last = job
        if isinstance(job, SweepJob) and (sweeps := self._options.sweeps):
            sweeps.absorb(state, job, outcome.seconds)
            job.count_blocks(state)
            if job.too_large is not None and state.block_solver == "tableau":
                self._left_over.append((np.sort(job.too_large), None))
        elif isinstance(job, TableauJob):
            job.is_step = not job.leaves_block(state, outcome)
            saved = self._saved + job.is_step * self._usual_seconds - outcome.work
            self._saved = min(saved, _MOST_SAVED * self._usual_seconds)
            state.statistics.blocks["tableau"] += job.is_step
            if job.is_step:
                super().absorb(state, job, outcome)
            else:
                self._left_over.append((job.block, outcome.x))
        else:
            super().absorb(state, job, outcome)
            if outcome.status != "running":
                state.statistics.blocks["external"] += 1
                suggested = self._external.pop(job, None)
                if suggested is not None and job.block is not None:
                    state.incumbent.offer_block(job.block, suggested)

    def learn(self, state: State, step: Step) -> None:
        self._has_stepped = True
        if step.status == "unbounded":
            state.proof.claims.unbounded = True  # the block's ray starts at a solution of the model
        if external := isinstance(self._last, SolverJob):
            self._times = self._times or BlockTimes()
            self._times.add(state.clock.mode.measure(step.solver_seconds, step.effort))
            self._saved = min(self._saved + _RETRY_SHARE * step.effort, max(self._saved, 0.0))
        if self._options.sweeps and not state.stores.descent.goes_on:
            self._shares.add(step, external)
        if not isinstance(self._last, SweepJob):
            self.k = self._k_rule.next_k(state, self.k, step)

    @property
    def _usual_seconds(self) -> float:
        return self._times.usual if self._times else LEAST_EXTERNAL_SECONDS

    def _sweeps_next(self, state: State) -> bool:
        if self._options.sweeps is None:
            return False
        if state.block_solver == "tableau" or state.stores.descent.goes_on:
            return True
        return not self._shares.external_is_due(len(self._external))

    def _tries_tableau(self, state: State) -> bool:
        if self._options.sweeps or self._options.solver or state.block_solver == "external":
            return False
        return state.block_solver == "tableau" or self._saved >= 0

    def _next_block(self, state: State) -> Ints:
        columns, options = state.columns, self._options
        self.k = (options.first_k and options.first_k(state)) or self.k
        if options.sweeps:  # it takes over where they leave off
            self.k = min(self.k, columns.movable_count / (_BEYOND_SWEEPS * options.sweeps.size))
        self.k = min(max(self.k, 1), max(columns.movable_count, state.problem.num_rows))
        block = as_columns(self._choice.pick(state, self._partition, round(self.k)), state)
        least = options.least_continuous
        return block if least is None else with_continuous(state, block, least)

    def _external_job(self, state: State, block: Ints, suggested: Floats | None) -> Job:
        options, seconds, seed = self._options, self._step_seconds, state.draw_seed()
        emphasis = options.emphasis
        if options.patient:
            stalled = state.incumbent.stalled_seconds / (_PATIENT_AFTER * state.clock.time_limit)
            seconds *= min(1 + stalled, _MOST_PATIENCE)
            emphasis = "quick" if state.rng.random() < 0.5 else "default"
            seconds = state.clock.patience(seconds)
        if options.paced and self._times and state.clock.mode.by_clock:
            seconds = min(seconds, self._times.limit)
        job = block_job(
            state, block, state.clock.within_time(seconds), seed, emphasis, options.solver
        )
        job.k, job.brief = round(self.k), self.brief(state)
        self._external[job] = suggested
        return job


def as_columns(block: ArrayLike, state: State) -> Ints:
    """Checked, sorted, and without repeats."""
    ordered = np.sort(as_indices(block, state))
    return ordered[np.diff(ordered, prepend=-1) > 0]


def draw_blocks(state: State, partition: Partition, k: int, count: int) -> list[Ints]:
    """So many random blocks of a split, and of further splits if it has fewer."""
    blocks: list[Ints] = []
    while len(blocks) < count:
        blocks += _drawn(state, partition, k, count - len(blocks))
    return blocks


def best_block(
    state: State, partition: Partition, k: int, count: int, scores: Callable[[list[Ints]], Floats]
) -> Ints:
    """The best of so many candidates."""
    blocks = candidate_blocks(state, partition, k, count)
    return taken(blocks[int(scores(blocks).argmax()) if count > 1 else 0], partition, k)


def candidate_blocks(state: State, partition: Partition, k: int, count: int) -> list[Ints]:
    """The one that is chosen is to be `taken`."""
    if k > 1 and (passes := passes_of(partition)):
        return passes.candidates(state, k, count)
    return draw_blocks(state, partition, k, count)


def candidates_in_turn(state: State, partition: Partition, k: int) -> Iterator[Ints]:
    """As `candidate_blocks`, without end, and each made only when it is asked for."""
    passes = passes_of(partition) if k > 1 else None
    while True:
        yield from passes.candidates(state, k, 1) if passes else _drawn(state, partition, k)


def _drawn(state: State, partition: Partition, k: int, most: int = _MOST_DRAWN) -> Iterator[Ints]:
    if not len(split := partition.split(state, k)):
        raise InputError(f"the partition {type(partition).__name__} gave no block")
    for index in state.rng.choice(len(split), min(len(split), most), replace=False):
        yield as_columns(split[int(index)], state)


def taken(block: Ints, partition: Partition, k: int) -> Ints:
    if k > 1 and (passes := passes_of(partition)):
        passes.cover(block)
    return block
