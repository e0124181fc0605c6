"""Adds a block to a batch. The host reduces and scales it, since that work is sparse and serial."""

from acpgnn.kernels.compiled import helper, in_place_kernel, routine
from acpgnn.kernels.gpu.batch import (
    BUDGET,
    COLUMN_FIELDS,
    COST,
    GAP_LOWER,
    GAP_UPPER,
    IN_ANSWER,
    IN_FREED,
    IN_INDICES,
    IN_NUMBERS,
    IN_SPACE,
    LEAST,
    LOWER,
    MOST,
    MOST_BLOCKS,
    MOST_GPU_CELLS,
    MOST_SPACE,
    PATIENCE,
    PLACES,
    RESULTS,
    SCALE,
    SHARED_NUMBERS,
    SLOT_FIELDS,
    SPENT,
    TERMS,
    TOLERANCE,
    UNIT,
    UPPER,
    Batch,
    cell_count,
    shared_need,
    trail_length,
)
from acpgnn.kernels.model import Model
from acpgnn.kernels.point import Point
from acpgnn.kernels.prices import Prices
from acpgnn.kernels.sweep import Workspace
from acpgnn.kernels.tableau.blocks import cut_out, least_gain
from acpgnn.kernels.tableau.building import number_component, padded, scale_component
from acpgnn.kernels.tableau.space import MOST_COLUMNS, MOST_ENTRIES, WORK, Block, Tableau
from acpgnn.model.arrays import Ints

PACKED, NO_GAIN, DOES_NOT_FIT = range(3)
# Of any array, for one block. No component has more rows than entries.
_LARGEST_RECORD = TERMS + (2 + SLOT_FIELDS + COLUMN_FIELDS) * MOST_COLUMNS
_LARGEST_RECORD += (SLOT_FIELDS + 1) * MOST_ENTRIES
_shared_need, _cell_count, _trail_length = map(helper, (shared_need, cell_count, trail_length))


@in_place_kernel
def has_room(batch: Batch) -> bool:
    end = batch.starts[batch.blocks[0] * PLACES :]
    used = max(end[IN_NUMBERS], end[IN_INDICES], end[IN_FREED])
    fits = used + _LARGEST_RECORD <= len(batch.numbers) and end[IN_SPACE] < MOST_SPACE
    return batch.blocks[0] < MOST_BLOCKS and fits


@routine
def _write_component(
    block: Block, tableau: Tableau, batch: Batch, end: Ints, first: int, columns: int, rows: int
) -> None:
    """At `end`, which moves on. On the GPU the rows' slots follow the columns' without a gap."""
    unit, slots = scale_component(block, tableau, columns, rows), columns + rows
    numbers, indices = batch.numbers[end[IN_NUMBERS] :], batch.indices[end[IN_INDICES] :]
    numbers[0], numbers[1] = unit, least_gain(block, first, unit)
    by_column = numbers[2 + SLOT_FIELDS * slots :]
    values, entries = by_column[COLUMN_FIELDS * columns :], 0
    for n in range(slots):
        slot, field = n if n < columns else n - columns + padded(columns), numbers[2 + n :]
        j = tableau.source[slot]
        field[LOWER * slots], field[UPPER * slots] = tableau.lower[slot], tableau.upper[slot]
        field[TOLERANCE * slots] = tableau.tolerance[slot]
        field[UNIT * slots], field[SCALE * slots] = tableau.unit[slot], tableau.scale[slot]
        if n >= columns:
            field[LEAST * slots], field[MOST * slots] = block.row_lower[j], block.row_upper[j]
            continue
        field[LEAST * slots], field[MOST * slots] = block.lower[j], block.upper[j]
        by_column[COST * columns + n] = block.cost[j]
        by_column[GAP_LOWER * columns + n] = tableau.gap_lower[n]
        by_column[GAP_UPPER * columns + n] = tableau.gap_upper[n]
        batch.moved[end[IN_ANSWER] + n], batch.origin[end[IN_ANSWER] + n] = j, block.origin[j]
        for entry in range(block.start[j], block.start[j + 1]):
            i = block.row_link[block.entry_row[entry]]
            if i >= 0:
                indices[3 + 2 * entries], indices[4 + 2 * entries] = n, i
                values[entries] = block.entry_value[entry]
                entries += 1
    indices[0], indices[1], indices[2] = columns, rows, entries
    end[IN_NUMBERS] += 2 + SLOT_FIELDS * slots + COLUMN_FIELDS * columns + entries
    end[IN_INDICES] += 3 + 2 * entries
    end[IN_ANSWER] += columns


@in_place_kernel
def pack_block(
    model: Model,
    point: Point,
    space: Workspace,
    batch: Batch,
    columns: Ints,
    budget: float,
    patience: float,
    noise: float,
    prices: Prices,
    began: float,
) -> int:
    """Into a batch that has room. Its terms are a sweep's; the tally read `began` as it began."""
    block, tableau, tally = space.block, space.tableau, space.tableau.tally
    until = tally[WORK] + budget
    live, components = cut_out(
        model, point, space.scratch.row_mark, columns, block, tally, noise, prices
    )
    if components == 0:
        return DOES_NOT_FIT if live < 0 else NO_GAIN
    start = batch.starts[batch.blocks[0] * PLACES :]
    end, own_space = start[PLACES:], 0
    for place in range(PLACES):
        end[place] = start[place]
    end[IN_NUMBERS] += TERMS
    end[IN_ANSWER] += RESULTS
    for first in block.component[:components]:
        width, rows = number_component(block, first, tableau)
        fits = _shared_need(width, rows) <= SHARED_NUMBERS
        if rows < 0 or not fits or _cell_count(width, rows) > MOST_GPU_CELLS:
            return DOES_NOT_FIT
        _write_component(block, tableau, batch, end, first, width, rows)
        own_space = max(own_space, _cell_count(width, rows) + 7 * _trail_length(width, rows))
    for at in range(start[IN_ANSWER] + RESULTS, end[IN_ANSWER]):
        batch.moved[at] = columns[batch.moved[at]] if batch.moved[at] < len(columns) else -1
    for n in range(len(columns)):
        batch.freed[start[IN_FREED] + n] = columns[n]
    end[IN_FREED] += len(columns)
    end[IN_SPACE] += own_space
    terms = batch.numbers[start[IN_NUMBERS] :]
    terms[BUDGET], terms[PATIENCE] = until - tally[WORK], patience
    terms[SPENT] = tally[WORK] - began
    batch.blocks[0] += 1
    return PACKED
