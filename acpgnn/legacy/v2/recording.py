"""Record runs of the block search, with k varied on purpose, for the scores and the k head."""

import time
from collections.abc import Sequence

import numpy as np

from acpgnn.errors import SolverError
from acpgnn.model.arrays import Floats, Ints
from acpgnn.model.problem import Problem
from acpgnn.search.execution.jobs import SolverJob
from acpgnn.search.operators.blocks import CONTINUOUS_PER_BLOCK, BlockSearch
from acpgnn.search.parts.k_rules import FixedK
from acpgnn.search.parts.partitions import Connected, RandomConstraints
from acpgnn.search.parts.protocols import Partition
from acpgnn.search.state import State
from acpgnn.solvers.base import Solver
from acpgnn.solvers.driver import solve_task
from acpgnn.training.dataset import Recording

_LOOP_SECONDS = 1e-3  # that a real run adds to a block, in messages between processes
_TARGET_SECONDS = (0.004, 0.12)  # the centre of k is steered to a sub-solve time drawn from these
_TARGET_STEPS = 30  # then another is drawn
_PROBES = (0.5, 1.0, 2.0)  # each step's k, over the centre
_STEP_LIMITS = (0.15, 0.5)  # short, so that some steps run out of time
_FIRST_BLOCK = 200
_RANDOM_PARTITION_SHARE, _SPREAD_SHARE = 0.25, 0.3


class _NotedChoice:
    block: Ints

    def pick(self, state: State, partition: Partition, k: int) -> Ints:
        self.block = np.asarray(partition.split(state, k)[0], np.int32)
        return self.block


def record(problem: Problem, start: Floats, solver: Solver, seconds: float, seed: int) -> Recording:
    state = State(problem, np.inf, seed)
    state.incumbent.offer(start)
    start, rng, choice = state.x.copy(), state.rng, _NotedChoice()
    grown = rng.random() > _RANDOM_PARTITION_SHARE
    search = BlockSearch(
        "recorded", Connected() if grown else RandomConstraints(), choice, FixedK(), 1,
        rng.uniform(*_STEP_LIMITS), emphasis="quick" if grown else "default",
        least_continuous=CONTINUOUS_PER_BLOCK if rng.random() < _SPREAD_SHARE else None,
    )  # fmt: skip
    most = len(state.columns.decisions) / 8 if grown else problem.num_rows
    centre = len(state.columns.decisions) / _FIRST_BLOCK if grown else 10.0
    steps: list[tuple] = []
    while state.elapsed < seconds:
        if len(steps) % _TARGET_STEPS == 0:
            target = np.exp(rng.uniform(*np.log(_TARGET_SECONDS)))
        search.k = centre * rng.choice(_PROBES)
        before, value, began = state.x.copy(), state.incumbent.value, time.monotonic()
        job = search.propose(state)
        assert isinstance(job, SolverJob)
        outcome = solve_task(solver, job.task)
        if outcome.status == "unlicensed":
            raise SolverError(outcome.message)
        search.absorb(state, job, outcome)
        took, gain = time.monotonic() - began + _LOOP_SECONDS, value - state.incumbent.value
        changed = np.flatnonzero(state.x != before).astype(np.int32)
        gain *= gain > state.profile.negligible_gain
        solved = outcome.status == "optimal"
        summary = job.k, job.block_size, gain, took, solved
        steps.append((summary, choice.block, changed, state.x[changed]))
        centre = max(2.0, min(centre * np.clip(took / target, 0.1, 10) ** 0.12, most))
    outlines, blocks, changes, values = zip(*steps, strict=True)
    k, freed, gains, times, verdicts = map(np.array, zip(*outlines, strict=True))
    return Recording(
        start, k, freed, gains, times, verdicts, _lengths(blocks), np.concatenate(blocks),
        _lengths(changes), np.concatenate(changes), np.concatenate(values),
    )  # fmt: skip


def _lengths(arrays: Sequence[Ints]) -> Ints:
    return np.array([len(array) for array in arrays], np.int32)
