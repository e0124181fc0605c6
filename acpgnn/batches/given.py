"""Given blocks, all from one point, as a batch."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from acpgnn.kernels.gpu.batch import (
    ENDING,
    GPU_WORK,
    IN_ANSWER,
    RESULTS,
    Batch,
    Launch,
    launch_of,
    new_batch,
    span,
)
from acpgnn.kernels.gpu.packing import NO_GAIN, PACKED, has_room, pack_block
from acpgnn.kernels.model import Model
from acpgnn.kernels.point import Point
from acpgnn.kernels.prices import NO_PRICES
from acpgnn.kernels.sweep import Workspace
from acpgnn.kernels.tableau.space import FINISHED, WORK
from acpgnn.model.arrays import Floats, Ints


class Answer(NamedTuple):
    """A suggestion, which is still to be checked."""

    ending: int
    x: Floats  # for the block's columns; NaN moves nothing
    work: float


def solve_together(
    solve: Callable[[Launch], Floats | None],
    model: Model,
    point: Point,
    space: Workspace,
    blocks: Sequence[Ints],
    budget: float,
) -> list[Answer | None]:
    """Each block's columns ascend. None for one that does not fit, or that `solve` has lost."""
    answers: list[Answer | None] = []
    batch, tally = new_batch(), space.tableau.tally
    while len(answers) < len(blocks):
        batch.blocks[0], packed = 0, []
        while len(answers) < len(blocks) and has_room(batch):
            block, tally[WORK] = blocks[len(answers)], 0.0
            fate = pack_block(
                model, point, space, batch, block, budget, np.inf, 0.0, NO_PRICES, 0.0
            )
            unmoved = Answer(FINISHED, np.full(len(block), np.nan), tally[WORK])
            packed += [(len(answers), unmoved)] * (fate == PACKED)
            answers.append(unmoved if fate == NO_GAIN else None)
        if packed and (answer := solve(launch_of(batch))) is not None:
            for (n, unmoved), (results, moved, x) in zip(packed, _read(batch, answer), strict=True):
                unmoved.x[np.searchsorted(blocks[n], moved)] = x
                ending, work = int(results[ENDING]), unmoved.work + results[GPU_WORK]
                answers[n] = Answer(ending, unmoved.x, float(work))
    return answers


def _read(batch: Batch, answer: Floats) -> Iterator[tuple[Floats, Ints, Floats]]:
    """Each block's results, the columns that it moves, and their values."""
    for number in range(batch.blocks[0]):
        own = span(batch, number, IN_ANSWER)
        at = own.start + RESULTS + np.flatnonzero(answer[own][RESULTS:])
        yield answer[own], batch.moved[at], batch.origin[at] + answer[at]
