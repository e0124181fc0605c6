"""One block of a sweep, from its seed to its answer. All of it runs in a worker."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from acpgnn.kernels.clusters import grow_clusters
from acpgnn.kernels.model import Model
from acpgnn.kernels.subproblem import extract
from acpgnn.model.arrays import Floats, Ints
from acpgnn.runtime.shared import Region
from acpgnn.search.parts.weighted import grown_from
from acpgnn.search.state.shared_memory import (
    MappedIncumbent,
    SharedIncumbent,
    mapped_array,
    mapped_incumbent,
)
from acpgnn.solvers.base import Mailbox, Outcome, Report, Solver, Task
from acpgnn.solvers.driver import solve_task


@dataclass(frozen=True, kw_only=True)
class SweepOutcome(Outcome):
    """`x` holds only the values that changed."""

    changed: Ints
    block: Ints  # in the order of its growth


Scorer = Callable[[Model, list[Ints]], Floats]


class Growth(NamedTuple):
    """Along shortest paths."""

    lengths: Region  # of the variables
    varied: bool
    candidates: int
    scorer: Scorer | None


@dataclass(frozen=True)
class SweepTask:
    incumbent: SharedIncumbent
    seeds: Ints  # the first is its centre, and the others are for when growth runs dry
    size: int  # in columns, or for clusters in integers
    time_limit: float
    seed: int
    growth: Growth | None  # None for a cluster

    def run(self, solver: Solver, report: Report, mailbox: Mailbox) -> Outcome:
        view, began = mapped_incumbent(self.incumbent), time.monotonic()
        block = self._grown(view)
        view.free[block] = False
        try:
            sub = extract(view.model, view.point, view.scratch, np.sort(block))
            start = view.point.x[sub.columns]
            outcome = solve_task(solver, Task(sub.milp, self.time_limit, start, self.seed, "quick"))
        finally:
            view.free[block] = True
        x = start if outcome.x is None else outcome.x
        moved = x != start
        fields = {"x": x[moved], "seconds": time.monotonic() - began}
        return SweepOutcome(**vars(outcome) | fields, changed=sub.columns[moved], block=block)

    def _grown(self, view: MappedIncumbent) -> Ints:
        model, point, free, scratch = view
        if self.growth is None:
            power = self.seed % 3 / 2  # 0, 0.5 or 1, as `Clusters` draws it
            return grow_clusters(
                model, scratch, point.x, self.seeds, free, self.size, power, self.seed
            )
        region, varied, count, scorer = self.growth
        lengths = mapped_array(region)
        blocks = grown_from(
            model, scratch, lengths, self.seeds, count, free, self.size, self.seed, varied
        )
        return blocks[int(scorer(model, blocks).argmax()) if scorer else 0]
