"""Local branching and its LP relaxation: two baselines that stay near the incumbent."""

from dataclasses import replace

import numpy as np

from acpgnn.kernels.growth import spread
from acpgnn.model.arrays import Floats, Ints
from acpgnn.search.execution.jobs import Job, SolverJob
from acpgnn.search.operators.blocks import CONTINUOUS_PER_BLOCK, block_job
from acpgnn.search.parts.k_rules import OutcomeK
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import OperatorKind, SearchOperator
from acpgnn.search.state import State
from acpgnn.solvers.base import Emphasis, Milp, Outcome, Task
from acpgnn.solvers.problems import with_row

FIRST_RADIUS = 20  # as Fischetti and Lodi advise
_LP_NOISE = 1e-6


def local_branching_job(state: State, radius: int, seconds: float, emphasis: Emphasis) -> SolverJob:
    """The whole model, in which at most `radius` of the integers may leave their bounds."""
    milp = _within(state, state.model.as_milp(), radius)
    task = Task(milp, seconds, state.x.copy(), state.draw_seed(), emphasis)
    return SolverJob(task=task, solver=state.solver, block_size=state.columns.movable_count)


def _within(state: State, milp: Milp, radius: int) -> Milp:
    """An integer strictly between its bounds has no linear distance, and stays free."""
    model, x = state.model, state.x
    away = (1.0 * (x == model.lower) - (x == model.upper)) * state.columns.integer
    return with_row(milp, away, radius + float(np.sum(away * x)))


class _NearIncumbent(SearchOperator):
    """The radius is a k-th of the integers, and adapts as a block's size does."""

    kind = OperatorKind.INCOMPLETE

    def __init__(self, k: float, step_seconds: float, emphasis: Emphasis) -> None:
        self._k, self._k_rule = k, OutcomeK()
        self._step_seconds, self._emphasis = step_seconds, emphasis

    def ready(self, state: State) -> bool:
        return state.incumbent.found and state.columns.movable_count > 0

    def learn(self, state: State, step: Step) -> None:
        k = self._k_rule.next_k(state, self._k, step)
        self._k = min(max(k, 1), len(state.columns.decisions))

    def _radius(self, state: State) -> int:
        return max(1, round(len(state.columns.decisions) / self._k))


class LocalBranching(_NearIncumbent):
    """After Fischetti and Lodi (2003)."""

    name = "local-branching"

    def propose(self, state: State) -> Job:
        seconds = state.clock.within_time(self._step_seconds)
        job = local_branching_job(state, self._radius(state), seconds, self._emphasis)
        job.k = round(self._k)
        return job


class LbRelax(_NearIncumbent):
    """Frees the integers that the LP of local branching moves most (Huang et al., CPAIOR 2023).

    Random ones fill the block. After a step without gain the LP would say much the same again,
    so random blocks follow until one gains, as in that paper's LB-RELAX-R.
    """

    name = "lb-relax"

    def __init__(self, k: float, step_seconds: float, emphasis: Emphasis) -> None:
        super().__init__(k, step_seconds, emphasis)
        self._moves: Floats | None = None  # by the last LP, which no block has used yet
        self._wants_lp, self._solving_lp = True, False

    def ready(self, state: State) -> bool:
        return super().ready(state) and not self.running

    def counts(self, state: State) -> bool:
        return not self._solving_lp

    def propose(self, state: State) -> Job:
        self._solving_lp, radius = self._wants_lp, self._radius(state)
        if self._solving_lp:
            lp = _within(state, state.model.as_lp(), radius)
            # An LP that is cut short is of no use, so it may take a large part of what is left.
            seconds = state.clock.within_time(max(self._step_seconds, state.remaining / 3))
            return SolverJob(task=Task(lp, seconds, emphasis="simplex"), solver="highs")
        seconds, block = state.clock.within_time(self._step_seconds), self._block(state, radius)
        return replace(
            block_job(state, block, seconds, state.draw_seed(), self._emphasis), k=round(self._k)
        )

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        if not self._solving_lp:
            super().absorb(state, job, outcome)
        elif outcome.x is not None:
            self._moves = np.abs(outcome.x - state.x)

    def learn(self, state: State, step: Step) -> None:
        self._wants_lp = not self._solving_lp and step.gain > 0
        if not self._solving_lp:
            super().learn(state, step)

    def _block(self, state: State, size: int) -> Ints:
        columns = state.columns
        priority = _LP_NOISE * state.rng.random(len(columns.decisions))
        if self._moves is not None:
            priority, self._moves = priority + self._moves[columns.decisions], None
        block = np.sort(columns.decisions[np.argsort(-priority)[:size]])
        if len(columns.decisions) == columns.movable_count:
            return block
        extra = max(CONTINUOUS_PER_BLOCK, 3 * len(block))
        return spread(state.model, state.scratch, block, columns.continuous, extra)
