"""A sweep in two halves: grow blocks that do not meet into a batch, and merge the GPU's answers."""

import numpy as np

from acpgnn.kernels.compiled import in_place_kernel
from acpgnn.kernels.gpu.batch import ENDING, GPU_WORK, IN_ANSWER, IN_FREED, PLACES, RESULTS, Batch
from acpgnn.kernels.gpu.packing import DOES_NOT_FIT, PACKED, has_room, pack_block
from acpgnn.kernels.model import Model
from acpgnn.kernels.scores import Scores, conclude, remember
from acpgnn.kernels.sweep import Growth, Swept, Walk, Workspace, merge_best, next_block
from acpgnn.kernels.tableau.blocks import solve_block
from acpgnn.kernels.tableau.space import FINISHED, TOO_LARGE, WORK
from acpgnn.model.arrays import Floats, Ints


@in_place_kernel
def solve_here(
    model: Model,
    walk: Walk,
    space: Workspace,
    columns: Ints,
    budget: float,
    noise: float,
) -> tuple[int, float]:
    """A block that no GPU takes. Returns how it has ended, and its gain."""
    marks = space.scratch.row_mark
    ending = solve_block(
        model, walk.point, marks, columns, space.block, space.tableau, budget, noise, walk.prices
    )
    return ending, merge_best(model, walk, space, columns, noise > 0)


@in_place_kernel
def fill_batch(
    model: Model,
    walk: Walk,
    space: Workspace,
    growth: Growth,
    scores: Scores,
    batch: Batch,
    most_blocks: int,
    size: int,
    budget: float,
    patience: float,
    most_work: float,
    noise: float,
    negligible: float,
    seed: int,
) -> Swept:
    """As `sweep`. What it returns is of the blocks that it has settled without the GPU.

    The columns of the others are cleared in `growth.allowed`, until they are merged.
    """
    np.random.seed(seed)
    tally = space.tableau.tally
    tally[WORK] = gain = 0.0
    batch.blocks[0] = blocks = freed = gaining = finished = too_large = 0
    while tally[WORK] < most_work and batch.blocks[0] < most_blocks and has_room(batch):
        began = tally[WORK]
        count = next_block(model, walk, space, growth, scores, size)
        if not count:
            continue
        columns, ending, gained = space.frontier.block[:count], FINISHED, 0.0
        fate = pack_block(
            model, walk.point, space, batch, columns, budget, patience, noise, walk.prices, began
        )
        if fate == DOES_NOT_FIT:
            ending, gained = solve_here(model, walk, space, columns, budget, noise)
        conclude(scores, space.notes, 0.0, began, tally[WORK])
        if fate == PACKED:
            for column in columns:
                growth.allowed[column] = False
            continue
        remember(scores, columns, gained > negligible, tally[WORK] - began)
        blocks, freed, finished = blocks + 1, freed + count, finished + (ending == FINISHED)
        gain, gaining = gain + gained, gaining + (gained > negligible)
        if ending == TOO_LARGE:
            too_large = count
            break
    return Swept(blocks, freed, gaining, finished, too_large, gain, tally[WORK], 0.0, 0, 0.0)


@in_place_kernel
def merge_batch(
    model: Model,
    walk: Walk,
    space: Workspace,
    scores: Scores,
    batch: Batch,
    answer: Floats,
    may_lose: bool,
    negligible: float,
) -> Swept:
    """Nothing in the `answer` is trusted: each step is checked against the walk as it is now."""
    block, count = space.block, batch.blocks[0]
    gain, work, gaining, finished = 0.0, 0.0, 0, 0
    for number in range(count):
        start, end = batch.starts[number * PLACES :], batch.starts[(number + 1) * PLACES :]
        results, first = answer[start[IN_ANSWER] :], start[IN_ANSWER] + RESULTS
        moved = batch.moved[first : end[IN_ANSWER]]
        for n in range(len(moved)):
            block.origin[n] = batch.origin[first + n]
            block.best[n] = answer[first + n] if moved[n] >= 0 else 0.0
        gained = merge_best(model, walk, space, moved, may_lose)
        columns = batch.freed[start[IN_FREED] : end[IN_FREED]]
        remember(scores, columns, gained > negligible, results[GPU_WORK])
        gain, gaining = gain + gained, gaining + (gained > negligible)
        work, finished = work + results[GPU_WORK], finished + (results[ENDING] == FINISHED)
    freed = batch.starts[count * PLACES + IN_FREED]
    return Swept(count, freed, gaining, finished, 0, gain, 3.0 * freed, 0.0, count, work)
