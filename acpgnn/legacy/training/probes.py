"""Measure what blocks of several sizes gain from one incumbent, and in what time."""

from dataclasses import dataclass

import numpy as np

from acpgnn.errors import SolverError
from acpgnn.kernels.subproblem import extract
from acpgnn.legacy.parts import history_features
from acpgnn.model.arrays import Floats, Ints, Singles
from acpgnn.search.parts.partitions import Connected, RandomConstraints
from acpgnn.search.state import State
from acpgnn.solvers.base import Solver, Task
from acpgnn.solvers.driver import solve_task

_GROWN_SIZES = (4000, 2000, 1000, 500, 250)
_RANDOM_KS = (4, 8, 16, 32, 64)
_SECONDS_PER_SIZE = 0.12
_SOLVE_SECONDS = 0.5
_MOST_BLOCKS = 12


@dataclass(frozen=True)
class Probe:
    block: Ints
    columns: Ints
    values: Floats | None
    gain: float
    seconds: float
    solved: bool


@dataclass(frozen=True)
class SizeProbes:
    k: int
    probes: list[Probe]

    @property
    def rate(self) -> float:
        return sum(p.gain for p in self.probes) / sum(p.seconds for p in self.probes)

    def history(self) -> Singles:
        last = self.probes[-6:]
        sizes, seconds = [len(p.block) for p in last], [p.seconds for p in last]
        return history_features(
            sizes, seconds, [p.gain for p in last], [p.solved for p in last], self.k
        )


def probe_sizes(state: State, solver: Solver, grown: bool) -> list[SizeProbes]:
    """Probe from few blocks to many, all from the same incumbent; then merge what was found."""
    count = len(state.columns.decisions)
    ks = [max(2, count // size) for size in _GROWN_SIZES] if grown else _RANDOM_KS
    partition = Connected() if grown else RandomConstraints()
    by_size = []
    for k in sorted(set(ks)):
        probes: list[Probe] = []
        while len(probes) < _MOST_BLOCKS and sum(p.seconds for p in probes) < _SECONDS_PER_SIZE:
            probes.append(_probe(state, solver, partition.split(state, k)[0], grown))
        by_size.append(SizeProbes(k, probes))
    for probe in (probe for size_probes in by_size for probe in size_probes.probes):
        if probe.values is not None:
            state.incumbent.offer_block(probe.columns, probe.values)
    return by_size


def neighbouring_rates(by_size: list[SizeProbes], at: int) -> list[float]:
    """The rates with fewer, as many and more blocks; NaN for a size that was not probed."""
    return [by_size[i].rate if 0 <= i < len(by_size) else np.nan for i in (at - 1, at, at + 1)]


def _probe(state: State, solver: Solver, block: Ints, quick: bool) -> Probe:
    sub = extract(state.model, state.incumbent.point, state.scratch, np.sort(block))
    start = state.incumbent.point.x[sub.columns]
    task = Task(sub.milp, _SOLVE_SECONDS, start, state.draw_seed(), "quick" if quick else "default")
    outcome = solve_task(solver, task)
    if outcome.status == "unlicensed":
        raise SolverError(outcome.message)
    gain = 0.0 if outcome.x is None else float(np.sum(sub.milp.cost * (start - outcome.x)))
    overhead = 1e-3  # of extracting and merging
    gain = gain if gain > 1e-7 else 0.0
    solved = outcome.status == "optimal"
    return Probe(block, sub.columns, outcome.x, gain, outcome.seconds + overhead, solved)
