"""Whether a GPU gives the CPU solver's answers, and how fast."""

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from acpgnn.batches.given import solve_together
from acpgnn.kernels.gpu.batch import Launch
from acpgnn.kernels.model import Model, build_model
from acpgnn.kernels.point import Point, merge, point_at
from acpgnn.kernels.prices import NO_PRICES
from acpgnn.kernels.sweep import Workspace, new_workspace
from acpgnn.kernels.tableau.blocks import solve_block
from acpgnn.kernels.tableau.space import FINISHED
from acpgnn.model.arrays import Floats, Ints
from acpgnn.model.problem import Problem

SAME_GAIN = 1e-6  # the relative difference that still counts as none
_BUDGET = 1e6  # about 2 ms of a core
_LEAST_FINISHED = 0.8  # of those that the CPU finishes; the two may branch differently
_COLUMNS, _ROWS, _ROW_LENGTH, _REACH = 3000, 2000, 5, 30


class Verdict(NamedTuple):
    difference: float  # the largest, in a block's gain and relative to it
    speed_up: float  # over one core

    @property
    def agrees(self) -> bool:
        return self.difference <= SAME_GAIN


def self_test(
    solve_all: Callable[[Sequence[Launch]], list[Floats]], sizes: Sequence[int], copies: int
) -> Verdict:
    """A block of each size is solved on both. The GPU is timed on `copies` of its batch at once."""
    rng = np.random.default_rng(0)
    problem, x = _model_of_every_kind(rng)
    model = build_model(problem)
    point, space = point_at(model, x), new_workspace(model, 0)
    firsts = rng.integers(_COLUMNS - max(sizes), size=len(sizes))
    blocks = [np.arange(at, at + n, dtype=np.int32) for at, n in zip(firsts, sizes, strict=True)]
    gpu_seconds = 0.0

    def solve(launch: Launch) -> Floats:
        nonlocal gpu_seconds
        if copies > 1:  # each stream's first launch allocates
            solve_all([launch] * copies)
        began, answers = time.perf_counter(), solve_all([launch] * copies)
        gpu_seconds += (time.perf_counter() - began) / copies
        return answers[-1]

    answers = solve_together(solve, model, point, space, blocks, _BUDGET)
    cpu_seconds, finished, differences = 0.0, 0, []
    for block, answer in zip(blocks, answers, strict=True):
        if answer is None:
            continue
        began, marks, own = time.perf_counter(), space.scratch.row_mark, space.block
        ending = solve_block(
            model, point, marks, block, own, space.tableau, _BUDGET, 0.0, NO_PRICES
        )
        cpu_seconds += time.perf_counter() - began
        finished += ending == FINISHED
        if ending == FINISHED == answer.ending:
            expected = _gain(model, point, space, block, x[block] + own.best[: len(block)])
            found = _gain(model, point, space, block, answer.x)
            differences.append(abs(found - expected) / max(expected, 1))
    is_telling = len(differences) >= max(_LEAST_FINISHED * finished, 1)
    return Verdict(max(differences) if is_telling else np.inf, cpu_seconds / gpu_seconds)


def _gain(model: Model, point: Point, space: Workspace, block: Ints, x: Floats) -> float:
    return merge(model, Point(*map(np.copy, point)), space.scratch, block, x)


def _model_of_every_kind(rng: np.random.Generator) -> tuple[Problem, Floats]:
    """With a solution. Its matrix is a band, so any run of columns hangs together."""
    kind = rng.choice([0, 1, 1, 1, 1, 2, 3], _COLUMNS)
    lower = np.where(kind >= 2, 2, 0)
    upper = lower + rng.choice([1, 1, 1, 4], _COLUMNS)
    x = rng.integers(lower, upper + 1).astype(float)
    rows = np.repeat(np.arange(_ROWS), _ROW_LENGTH)
    columns = (rows * _COLUMNS // _ROWS + rng.integers(_REACH, size=len(rows))) % _COLUMNS
    values = rng.integers(1, 9, len(rows)) * rng.choice([-1.0, 1.0], len(rows))
    matrix = sp.csr_array((values, (rows, columns)), (_ROWS, _COLUMNS))
    below, above = rng.choice([0, 2, 5, np.inf, np.inf], (2, _ROWS))
    sides, cost = (matrix @ x - below, matrix @ x + above), rng.normal(size=_COLUMNS)
    return Problem(cost, matrix, *sides, lower=lower, upper=upper, integrality=kind), x
