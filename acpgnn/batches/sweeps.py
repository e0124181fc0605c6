"""A sweep whose blocks go to GPUs. Its thread fills a batch while the last is being solved.

When it has enough under way, it sweeps on its own core, so a slow GPU costs little.
"""

import threading
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from acpgnn.batches.pool import GpuPool, Ticket
from acpgnn.kernels.gpu.batch import IN_FREED, MOST_BLOCKS, Batch, launch_of, new_batch, span
from acpgnn.kernels.gpu.sweep import fill_batch, merge_batch, solve_here
from acpgnn.kernels.model import Model
from acpgnn.kernels.scores import Scores
from acpgnn.kernels.sweep import Growth, Swept, Walk, Workspace, sweep
from acpgnn.kernels.tableau.space import FINISHED, WORK
from acpgnn.model.arrays import Ints

_UNDER_WAY = 2  # batches, of one thread
_MOST_HELD = 0.5  # of the variables, by all threads; blocks that grow in the gaps would be poor
_LEAST_BLOCKS = 16  # in a batch; with fewer, a core is faster
_FILL_WORK, _OWN_WORK = 1e7, 1e6  # for a batch at most, and between two looks at the GPUs
_idle: list[Batch] = []  # fresh memory is slow


class Terms(NamedTuple):
    """As `sweep` takes them."""

    size: int
    budget: float
    patience: float
    noise: float
    negligible: float


def batch_size(gpus: GpuPool | None, variables: int, size: int, threads: int) -> int:
    """How many blocks of this size a batch is to have; 0 for a sweep on the CPU alone."""
    room = min(int(_MOST_HELD * variables / (size * threads * _UNDER_WAY)), MOST_BLOCKS)
    pays = gpus is not None and room >= (1 if gpus.required else _LEAST_BLOCKS) and gpus.usable()
    return room if pays else 0


@dataclass
class BatchedSweep:
    """`growth.allowed` is shared by the threads, and lacks the columns that are under way."""

    gpus: GpuPool
    model: Model
    walk: Walk
    space: Workspace
    growth: Growth
    scores: Scores
    terms: Terms
    rng: np.random.Generator
    swept: Swept = Swept(0, 0, 0, 0, 0, 0.0, 0.0)  # noqa: RUF009
    too_large: Ints | None = None

    def run(self, blocks: int, seconds: float, stop: threading.Event) -> None:
        """Begin batches of so many blocks for so long, and then wait for the last."""
        until, under_way = time.monotonic() + seconds, dict[int, tuple[Batch, Ticket]]()
        try:
            while not stop.is_set():
                for key in [key for key, (_, ticket) in under_way.items() if ticket.is_done()]:
                    self._merge(*under_way.pop(key), stop)
                is_due = time.monotonic() < until or not (under_way or self.swept.blocks)
                feeds = is_due and self.too_large is None and self.gpus.usable()
                if feeds and len(under_way) < _UNDER_WAY:
                    if batch := self._filled(blocks):
                        under_way[id(batch)] = batch, self.gpus.submit(launch_of(batch))
                elif under_way:
                    self._sweep_here()
                else:
                    break
        finally:
            for batch, _ in under_way.values():
                self._release(batch)
        if not self.swept.blocks:
            self._sweep_here()

    def _filled(self, blocks: int) -> Batch | None:
        size, budget, patience, noise, negligible = self.terms
        try:
            batch = _idle.pop()
        except IndexError:
            batch = new_batch()
        settled = fill_batch(
            self.model, self.walk, self.space, self.growth, self.scores, batch, blocks, size,
            budget, patience, _FILL_WORK, noise, negligible, self._seed(),
        )  # fmt: skip
        self._add(settled)
        if batch.blocks[0]:
            return batch
        _idle.append(batch)
        return None

    def _merge(self, batch: Batch, ticket: Ticket, stop: threading.Event) -> None:
        around, terms = (self.model, self.walk, self.space), self.terms
        self._release(batch)
        if (answer := ticket.answer.result()) is not None:
            may_lose = terms.noise > 0
            self._add(merge_batch(*around, self.scores, batch, answer, may_lose, terms.negligible))
            _idle.append(batch)
            return
        for number in range(batch.blocks[0]):
            if stop.is_set():
                return
            columns, tally = batch.freed[span(batch, number, IN_FREED)], self.space.tableau.tally
            tally[WORK] = 0.0
            ending, gain = solve_here(*around, columns, terms.budget, terms.noise)
            counts = len(columns), gain > terms.negligible, ending == FINISHED
            self._add(Swept(1, *counts, 0, gain, tally[WORK]))

    def _sweep_here(self) -> None:
        size, budget, patience, noise, negligible = self.terms
        swept = sweep(
            self.model, self.walk, self.space, self.growth, self.scores, size, budget, patience,
            _OWN_WORK, noise, negligible, self._seed(),
        )  # fmt: skip
        self._add(swept)

    def _release(self, batch: Batch) -> None:
        self.growth.allowed[batch.freed[: span(batch, batch.blocks[0] - 1, IN_FREED).stop]] = True

    def _add(self, swept: Swept) -> None:
        if swept.too_large:
            self.too_large = self.space.frontier.block[: swept.too_large].copy()
        sums = Swept._make(ours + new for ours, new in zip(self.swept, swept, strict=True))
        self.swept = sums._replace(too_large=swept.too_large or self.swept.too_large)

    def _seed(self) -> int:
        return int(self.rng.integers(2**30))
