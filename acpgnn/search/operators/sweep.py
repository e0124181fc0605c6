"""Block search for large models with local structure, at almost no cost to the loop."""

from typing import Protocol

import numpy as np

from acpgnn.kernels.growth import INNER_SHARE
from acpgnn.model.arrays import Ints, Singles
from acpgnn.runtime.shared import Region
from acpgnn.search.execution.jobs import Job, WorkerJob
from acpgnn.search.operators.blocks import BlockTimes, FirstK, may_queue
from acpgnn.search.operators.sweep_task import Growth, Scorer, SweepOutcome, SweepTask
from acpgnn.search.parts.partitions import block_size
from acpgnn.search.parts.protocols import KRule
from acpgnn.search.parts.weighted import WeightedPasses
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import OperatorKind, SearchOperator
from acpgnn.search.state import State
from acpgnn.search.state.incumbent import PASS_PER_BLOCK
from acpgnn.solvers.base import Outcome

_SPARE_SEEDS = 64
# On facility location and network design, blocks of 150 columns gained four times as fast as
# blocks of 400. So they start small, and grow until about one in four gains.
_LEAST_COLUMNS = 120
_AFTER_GAIN, _AFTER_MISS, _AFTER_TIME_OUT = 0.97, 1.01, 0.9
_FIRST_BLOCKS = 60
SWEEP_FROM_COLUMNS = 20_000  # smaller models do not repay loading the kernels in each worker


class Sweep(SearchOperator):
    """Hands out seeds, from which workers grow, extract and solve disjoint blocks.

    The first pass covers the model. Each later one returns to the columns that have changed since
    the last began, whoever changed them.
    """

    kind = OperatorKind.INCOMPLETE

    def __init__(
        self,
        name: str,
        solver: str,
        step_seconds: float,
        clusters: bool,
        columns: float | None = None,
    ) -> None:
        self.name = name
        self._solver, self._step_seconds, self._clusters = solver, step_seconds, clusters
        self._columns, self._blocks = columns or float(_LEAST_COLUMNS), 0
        self._times = BlockTimes()
        self._seeds: Ints = np.zeros(0, np.int32)
        self._covered = np.zeros(0, bool)
        self._seen = np.zeros(0)  # the incumbent as the pass began

    def ready(self, state: State) -> bool:
        return state.incumbent.found and state.columns.movable_count > 0

    def untried(self, state: State) -> bool:
        return self._blocks < _FIRST_BLOCKS

    def brief(self, state: State) -> bool:
        return may_queue(state, state.columns.movable_count / self._columns, self._times.usual)

    def propose(self, state: State) -> Job:
        k = max(1, round(state.columns.movable_count / self._columns))
        size = block_size(state, k) if self._clusters else int(self._columns)
        seeds, growth = self._growth(state, k, size)
        limit = min(self._times.limit, self._step_seconds)
        task = SweepTask(
            state.shared.incumbent, seeds, size, self._clusters, state.clock.within_time(limit),
            state.draw_seed(), growth,
        )  # fmt: skip
        brief = self.brief(state)
        return WorkerJob(task=task, solver=self._solver, k=k, brief=brief, compiled=True)

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        if isinstance(outcome, SweepOutcome) and outcome.x is not None:
            job.block, job.block_size = outcome.block, len(outcome.block)
            self._cover(outcome.block)
            state.incumbent.offer_block(outcome.changed, outcome.x)
            self._times.add(outcome.seconds)
        else:  # its worker died, with the block still marked as taken
            state.shared.incumbent.arrays.mapped()[2][:] = state.columns.movable

    def learn(self, state: State, step: Step) -> None:
        self._blocks += 1
        solved = _AFTER_GAIN if step.gain > 0 else _AFTER_MISS
        self._columns *= solved if step.status == "optimal" else _AFTER_TIME_OUT
        self._columns = min(max(self._columns, _LEAST_COLUMNS), state.columns.movable_count)

    def _growth(self, state: State, k: int, size: int) -> tuple[Ints, Growth | None]:
        """The next block's seeds, and how it grows if that is along shortest paths."""
        decisions = state.columns.decisions
        seeds = decisions[state.rng.integers(len(decisions), size=_SPARE_SEEDS)]
        seeds[0] = self._next_seed(state, k)
        return seeds, None

    def _cover(self, block: Ints) -> None:
        self._covered[block[: int(INNER_SHARE * len(block))]] = True

    def _next_seed(self, state: State, k: int) -> int:
        while True:
            while len(self._seeds):
                ahead = self._seeds[:256]
                waiting = np.flatnonzero(~self._covered[ahead])
                self._seeds = self._seeds[waiting[0] + 1 if len(waiting) else len(ahead) :]
                if len(waiting):
                    return int(ahead[waiting[0]])
            self._begin_pass(state, k)

    def _begin_pass(self, state: State, k: int) -> None:
        """Some random seeds join in, so that a pass has enough blocks to pay for reading `x`."""
        x, decisions = state.x, state.columns.decisions
        changed = decisions[(x != self._seen)[decisions]] if len(self._seen) else decisions
        others = decisions[state.rng.integers(len(decisions), size=1 + 10 * k // PASS_PER_BLOCK)]
        self._seeds = np.concatenate([state.rng.permutation(changed), others])
        self._seen, self._covered = x.copy(), np.zeros(len(x), bool)


class WorkerChoice(Protocol):
    def for_workers(self, state: State, k: int) -> tuple[int, Scorer | None]:
        """How many candidates a worker is to grow, and what scores them there."""


class WeightedSweep(Sweep):
    """A block search with `WeightedGrowth`, whose growth and choice happen in the workers."""

    def __init__(
        self,
        name: str,
        solver: str,
        step_seconds: float,
        columns: float,
        passes: WeightedPasses,
        choice: WorkerChoice,
        k_rule: KRule,
        first_k: FirstK | None = None,
    ) -> None:
        super().__init__(name, solver, step_seconds, False, columns)
        self._passes, self._choice, self._k_rule, self._first_k = passes, choice, k_rule, first_k
        self._region: Region | None = None
        self._shared_lengths: Singles | None = None  # those that the region holds

    def propose(self, state: State) -> Job:
        if self._first_k and (k := self._first_k(state)):
            self._columns = state.columns.movable_count / max(k, 1)
        return super().propose(state)

    def learn(self, state: State, step: Step) -> None:
        self._blocks += 1
        count = state.columns.movable_count
        k = self._k_rule.next_k(state, count / self._columns, step)
        self._columns = count / min(max(k, 1), count)

    def _growth(self, state: State, k: int, size: int) -> tuple[Ints, Growth | None]:
        count, scorer = self._choice.for_workers(state, k)
        seeds = self._passes.next_seeds(state, size, count)
        if (lengths := self._passes.lengths) is not self._shared_lengths:
            # A worker that reads them meanwhile merely grows its block by a mixture.
            self._region = self._region or state.shared.add([lengths])
            self._region.mapped()[0][:] = self._shared_lengths = lengths
        assert self._region is not None
        return seeds, Growth(self._region, count, scorer)

    def _cover(self, block: Ints) -> None:
        self._passes.cover(block)
