"""The search behind the environment: `solve`'s extraction, sub-solve and merge, one block a call.

All of it runs in the caller's thread, and so does the solver.
"""

import copy
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from acpgnn.batches.pool import lasting_gpu
from acpgnn.errors import InputError, SolverError
from acpgnn.interop.converted import Converted
from acpgnn.kernels.point import Point
from acpgnn.methods import build_plain_part
from acpgnn.model.arrays import Floats, Ints
from acpgnn.model.feasibility import check
from acpgnn.model.problem import as_point
from acpgnn.search.execution.jobs import Job, SolverJob
from acpgnn.search.operators.block_jobs import (
    LEAST_EXTERNAL_SECONDS,
    block_job,
    solved_together,
    suits_tableau,
    tableau_job,
)
from acpgnn.search.operators.blocks import as_columns, draw_blocks
from acpgnn.search.operators.local_branching import local_branching_job
from acpgnn.search.parts.starts import Constructed
from acpgnn.search.reporting.result import Step
from acpgnn.search.state import State
from acpgnn.search.state.clock import COUNTED
from acpgnn.search.state.prediction import LpView
from acpgnn.search.state.stores import LpAccuracy, Relaxation, fractional_columns
from acpgnn.solvers import in_callers_thread, load_solver
from acpgnn.solvers.base import Outcome, OutcomeStatus, Solver
from acpgnn.solvers.driver import solve_task
from acpgnn.solvers.options import require_accepted, trial_task
from acpgnn.solving import solve

LOCAL_BRANCHING = "local-branching"
_FIRST_SOLUTION_SECONDS = 60.0


@dataclass(frozen=True)
class BlockResult:
    """What solving one block did, or would do.

    Attributes:
        block: The indices of the variables that were freed, in ascending order.
        changed: Those that got another value.
        values: Their new values.
        gain: The improvement of the objective, which is never negative.
        seconds: What it took, by the environment's clock.
        status: `optimal` if the block was solved, or `limit` if it ran out of nodes or time.
    """

    block: Ints = field(repr=False)
    changed: Ints = field(repr=False)
    values: Floats = field(repr=False)
    gain: float
    seconds: float
    status: OutcomeStatus


@dataclass(frozen=True)
class BlockLimits:
    clock: Literal["work", "wall"]
    seconds: float
    nodes: int | None


@dataclass(frozen=True)
class SavedSearch:
    point: Point
    value: float
    rng: np.random.Generator
    partitions: dict[Any, Any]
    k_rule: Any
    trace: tuple[Step, ...]


class LazySolver:
    """Loaded when it is first needed. A copy loads its own, since a solver may hold a licence."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._solver: Solver | None = None

    def __reduce__(self) -> tuple:
        return LazySolver, (self._name,)

    def loaded(self) -> Solver:
        self._solver = self._solver or load_solver(self._name)
        return self._solver

    def try_options(self, options: Mapping[str, Any]) -> None:
        with in_callers_thread():
            require_accepted(solve_task(self.loaded(), trial_task(options)))

    def close(self) -> None:
        solver, self._solver = self._solver, None
        if solver is not None:
            solver.close()


class SteppedSearch:
    def __init__(self, state: State, solver: LazySolver, limits: BlockLimits, k_rule: Any) -> None:
        self.state, self._solver, self._limits = state, solver, limits
        self._k_rule = build_plain_part("k_rule", k_rule)
        self.solver_seconds = 0.0  # of the wall clock, in all
        self._partitions: dict[Any, Any] = {}

    def on_gpu(self, blocks: Sequence[Ints]) -> list[Outcome | None]:
        """As one batch. None for each block that is left to the CPU."""
        return solved_together(self.state, lasting_gpu(), blocks, LEAST_EXTERNAL_SECONDS)

    def solve_block(
        self, block: Ints, seed: int, keep: bool, from_gpu: Outcome | None = None
    ) -> BlockResult:
        """Unless told to `keep` the answer, it leaves the incumbent exactly as it was.

        A block of a batch has no time of its own, so its counted work stands in for that.
        """
        began, incumbent = (
            time.monotonic() - (from_gpu.work if from_gpu else 0),
            self.state.incumbent,
        )
        job, outcome, effort = self._answered(block, seed, from_gpu)
        assert job.columns is not None
        before = incumbent.point.x[job.columns]
        answer = before if outcome.x is None else outcome.x
        if keep:
            value = incumbent.value
            incumbent.offer_block(job.columns, answer)
            gain, after = value - incumbent.value, incumbent.point.x[job.columns]
        else:
            gain, after = incumbent.preview_block(job.columns, answer)
        by_work = self._limits.clock == "work"
        seconds = effort if by_work else time.monotonic() - began
        moved, gain = after != before, gain if gain > self.state.profile.negligible_gain else 0.0
        return BlockResult(block, job.columns[moved], after[moved], gain, seconds, outcome.status)

    def next_k(self, k: float, result: BlockResult, seconds_so_far: float) -> float:
        """Add the step to the trace that users' parts read, and ask the rule for k."""
        step = Step(
            seconds_so_far, self.state.objective, round(k), len(result.block), result.status,
            "environment", result.gain, result.seconds, result.seconds, result.seconds,
        )  # fmt: skip
        self.state.record(step)
        return float(self._k_rule.next_k(self.state, k, step))

    def propose(self, partition: Any, k: int, count: int) -> list[Ints]:
        if partition == LOCAL_BRANCHING:
            return [self._local_branching(k) for _ in range(count)]
        if isinstance(partition, str | type):  # a built-in one remembers what it has covered
            if partition not in self._partitions:
                self._partitions[partition] = build_plain_part("partition", partition)
            partition = self._partitions[partition]
        return draw_blocks(self.state, build_plain_part("partition", partition), k, count)

    def save(self) -> SavedSearch:
        state = self.state
        incumbent, trace = state.incumbent, tuple(state.trace)
        return self._copied(
            SavedSearch(
                incumbent.point, incumbent.value, state.rng, self._partitions, self._k_rule, trace
            )
        )

    def restore(self, saved: SavedSearch) -> None:
        saved = self._copied(saved)
        self.state.incumbent.go_back(saved.point, saved.value)
        self.state.rng, self.state.trace = saved.rng, list(saved.trace)
        self._partitions, self._k_rule = saved.partitions, saved.k_rule

    def _copied(self, saved: SavedSearch) -> SavedSearch:
        shared = (
            self.state,
            saved.trace,
        )  # a part may hold on to the first; the second cannot change
        return copy.deepcopy(saved, {id(each): each for each in shared})

    def _local_branching(self, k: int) -> Ints:
        """The variables that the best solution within a k-th of the integers would change."""
        radius = -(-len(self.state.columns.decisions) // k)
        x = self._solved(local_branching_job(self.state, radius, self._limits.seconds, "quick")).x
        return as_columns(
            [] if x is None else np.flatnonzero(np.abs(x - self.state.x) > 1e-6), self.state
        )

    def _answered(
        self, block: Ints, seed: int, from_gpu: Outcome | None
    ) -> tuple[Job, Outcome, float]:
        """The tableau always goes first, so that an answer depends on no earlier step."""
        state, effort = self.state, 0.0
        if suits_tableau(state, block):
            began, first = time.monotonic(), tableau_job(state, block, LEAST_EXTERNAL_SECONDS)
            outcome = from_gpu or first.run(state.clock.stop)
            self.solver_seconds += time.monotonic() - began
            if not first.leaves_block(state, outcome):
                return first, outcome, outcome.work
            effort = outcome.work
        job = block_job(state, block, self._limits.seconds, seed, "quick")
        outcome = self._solved(job)
        return job, outcome, effort + job.effort(outcome)

    def _solved(self, job: SolverJob) -> Outcome:
        with in_callers_thread():
            outcome = solve_task(
                self._solver.loaded(), replace(job.task, node_limit=self._limits.nodes)
            )
        self.solver_seconds += outcome.seconds
        if outcome.status in ("refused", "unlicensed", "error"):
            raise SolverError(outcome.message)
        if outcome.status == "unbounded":
            raise InputError("the model is unbounded: a block can improve it without end")
        return outcome


def started_state(
    given: Converted, start: ArrayLike | None, seed: int, solver: str, block_solver: str
) -> State:
    """Its incumbent is `start`, the model's own, a constructed one, or the first from `solve`."""
    problem = given.problem
    state = State(problem, np.inf, seed, solver=solver, block_solver=block_solver, mode=COUNTED)
    if state.columns.movable_count == 0:
        raise InputError("the model has no variable that can change, so there is nothing to search")
    if start is not None:
        x = as_point(problem, start, "a start")
        if not (verdict := check(problem, x)).feasible:
            raise InputError(f"the start is infeasible: {verdict.violations[0]}")
        state.incumbent.offer(x)
    else:
        for x in given.starts or [Constructed().first_solution(state)]:
            state.incumbent.offer(np.nan_to_num(x))
    if not state.incumbent.found:
        result = solve(
            given, _FIRST_SOLUTION_SECONDS, method="connected", solver=solver, workers=1,
            seed=seed, iterations=0, start=start, block_solver="external",
        )  # fmt: skip
        if result.interrupted:
            raise KeyboardInterrupt
        if result.x is None:
            raise InputError(
                f"there is no solution to start from: the search ended {result.status}"
            )
        state.incumbent.offer(result.x)
    return state


def as_relaxation(state: State, lp: LpView) -> Relaxation:
    """For the partitions that go by the LP."""
    value, fractional = (
        state.incumbent.value_of(lp.x),
        fractional_columns(lp.x, state.columns.integer),
    )
    return Relaxation(lp.x, value, lp.reduced_cost, lp.duals, fractional, LpAccuracy.MODERATE)
