"""Block search for large models with local structure, at almost no cost to the loop."""

from typing import Protocol

from acpgnn.model.arrays import Singles
from acpgnn.runtime.shared import Region
from acpgnn.search.execution.jobs import Job, WorkerJob
from acpgnn.search.operators.blocks import BlockTimes, FirstK, may_queue
from acpgnn.search.operators.sweep_task import Growth, Scorer, SweepOutcome, SweepTask
from acpgnn.search.operators.whole import usable_solver
from acpgnn.search.parts.partitions import block_size
from acpgnn.search.parts.protocols import KRule
from acpgnn.search.parts.weighted import WeightedPasses
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import OperatorKind, SearchOperator
from acpgnn.search.state import State
from acpgnn.solvers.base import Outcome

_FIRST_BLOCKS = 60
SWEEP_FROM_COLUMNS = 20_000  # smaller models do not repay loading the kernels in each worker


class WorkerChoice(Protocol):
    def for_workers(self, state: State, k: int) -> tuple[int, Scorer | None]:
        """How many candidates a worker is to grow, and what scores them there."""


class Sweep(SearchOperator):
    """Hands out seeds, from which workers grow, choose, extract and solve disjoint blocks.

    The blocks grow as those of `WeightedGrowth` do or, with `clusters`, as those of `Clusters`.
    """

    kind = OperatorKind.INCOMPLETE

    def __init__(
        self,
        name: str,
        passes: WeightedPasses,
        choice: WorkerChoice,
        k_rule: KRule,
        k: float,
        step_seconds: float,
        *,
        first_k: FirstK | None = None,
        clusters: bool = False,
    ) -> None:
        self.name, self.k = name, k
        self._passes, self._choice, self._k_rule, self._first_k = passes, choice, k_rule, first_k
        self._step_seconds, self._clusters = step_seconds, clusters
        self._times, self._blocks = BlockTimes(), 0
        self._region: Region | None = None
        self._shared_lengths: Singles | None = None  # those that the region holds

    def ready(self, state: State) -> bool:
        return state.incumbent.found and state.columns.movable_count > 0

    def untried(self, state: State) -> bool:
        return self._blocks < _FIRST_BLOCKS

    def brief(self, state: State) -> bool:
        return may_queue(state, self.k, self._times.usual)

    def propose(self, state: State) -> Job:
        count = state.columns.movable_count
        self.k = min(max((self._first_k and self._first_k(state)) or self.k, 1), count)
        k, size = round(self.k), int(count / self.k)
        candidates, scorer = self._choice.for_workers(state, k)
        seeds = self._passes.next_seeds(state, size, candidates)
        growth = None
        if not self._clusters:
            growth = Growth(self._lengths(state), self._passes.varied, candidates, scorer)
        seconds = state.clock.within_time(min(self._times.limit, self._step_seconds))
        size = block_size(state, k) if self._clusters else size
        task = SweepTask(state.shared.incumbent, seeds, size, seconds, state.draw_seed(), growth)
        brief = self.brief(state)
        return WorkerJob(task=task, solver=usable_solver(state), k=k, brief=brief, compiled=True)

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        if isinstance(outcome, SweepOutcome) and outcome.x is not None:
            job.block, job.block_size = outcome.block, len(outcome.block)
            self._passes.cover(outcome.block)
            state.incumbent.offer_block(outcome.changed, outcome.x)
            self._times.add(outcome.seconds)
        else:  # its worker died, with the block still marked as taken
            state.shared.incumbent.arrays.mapped()[2][:] = state.columns.movable

    def learn(self, state: State, step: Step) -> None:
        self._blocks += 1
        self.k = self._k_rule.next_k(state, self.k, step)

    def _lengths(self, state: State) -> Region:
        lengths = self._passes.lengths
        self._region = self._region or state.shared.add([lengths])
        if lengths is not self._shared_lengths:
            # A worker that reads them meanwhile merely grows its block by a mixture.
            self._region.mapped()[0][:] = self._shared_lengths = lengths
        return self._region
