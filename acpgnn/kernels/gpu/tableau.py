"""A component on the GPU: where its arrays lie, and its first tableau."""

from typing import NamedTuple

from acpgnn.kernels.gpu import batch
from acpgnn.kernels.gpu.team import Team, add_to, device, mine, sync
from acpgnn.kernels.tableau.building import OWN_COST
from acpgnn.kernels.tableau.space import OBJECTIVE, WORK
from acpgnn.model.arrays import Floats, Ints

_shared_need, _cell_count = device(batch.shared_need), device(batch.cell_count)
_trail_length = device(batch.trail_length)


class Tableau(NamedTuple):
    """As the CPU's, under the same names, so that routines for one slot serve both.

    Its cells lie by column, `pitch` apart, and each thread updates whole rows. So a row's sums need
    no other thread.
    """

    columns: int  # at the start; the rows' slots begin here
    rows: int
    pitch: int
    cells: Floats
    tally: Floats
    # In shared memory.
    value: Floats
    lower: Floats
    upper: Floats
    tolerance: Floats
    unit: Floats
    reduced_cost: Floats
    may_rise: Floats
    may_fall: Floats
    rise_per_cost: Floats
    fall_per_cost: Floats
    steps_per_cost: Floats
    own_cost: Floats
    spare: Floats  # a number for each column, within one routine
    weight: Floats
    variable: Ints
    slot: Ints
    listed: Ints  # slots, within one routine
    # In the batch.
    is_integer: Floats
    scale: Floats
    least: Floats
    most: Floats
    cost: Floats
    gap_lower: Floats
    gap_upper: Floats
    entry_value: Floats
    entry_place: Ints  # its column and its row
    # In the block's work space.
    point: Floats
    sums: Floats
    trail_variable: Ints
    trail_lower: Floats
    trail_upper: Floats
    open_variable: Ints
    open_trail: Ints
    open_lower: Floats
    open_upper: Floats
    open_bound: Floats


@device
def _part(number: int, length: int) -> slice:
    return slice(number * length, (number + 1) * length)


@device
def laid_out(team: Team, numbers: Floats, indices: Ints, space: Floats, stack: Ints) -> Tableau:
    """`numbers` and `indices` begin with the component's. Its cells are shared if they fit."""
    columns, rows, entries = int(indices[0]), int(indices[1]), int(indices[2])
    slots, length, shared = columns + rows, _trail_length(columns, rows), team.numbers
    by_column, need = shared[5 * slots :], _shared_need(columns, rows)
    fits = need + _cell_count(columns, rows) <= batch.SHARED_NUMBERS
    cells, given = shared[need:] if fits else space[7 * length :], numbers[2:]
    given_by_column = given[batch.SLOT_FIELDS * slots :]
    return Tableau(
        columns, rows, rows | 1, cells, team.tally,
        shared[_part(0, slots)], shared[_part(1, slots)], shared[_part(2, slots)],
        shared[_part(3, slots)], shared[_part(4, slots)],
        by_column[_part(0, columns)], by_column[_part(1, columns)], by_column[_part(2, columns)],
        by_column[_part(3, columns)], by_column[_part(4, columns)], by_column[_part(5, columns)],
        by_column[_part(6, columns)], by_column[_part(7, columns)], by_column[8 * columns :],
        team.indices[:slots], team.indices[slots : 2 * slots], team.indices[2 * slots :],
        given[_part(batch.UNIT, slots)],
        given[_part(batch.SCALE, slots)], given[_part(batch.LEAST, slots)],
        given[_part(batch.MOST, slots)], given_by_column[_part(batch.COST, columns)],
        given_by_column[_part(batch.GAP_LOWER, columns)],
        given_by_column[_part(batch.GAP_UPPER, columns)],
        given_by_column[batch.COLUMN_FIELDS * columns :][:entries], indices[3:],
        space[_part(0, length)], space[_part(1, length)],
        stack[:length], space[_part(2, length)], space[_part(3, length)],
        stack[length : 2 * length], stack[2 * length :],
        space[_part(4, length)], space[_part(5, length)], space[_part(6, length)],
    )  # fmt: skip


@device
def fill_tableau(tableau: Tableau, numbers: Floats) -> None:
    """With the rows as its basis, at the origin."""
    columns, slots, unit = tableau.columns, tableau.columns + tableau.rows, numbers[0]
    for slot in mine(slots):
        field = numbers[2 + slot :]
        tableau.variable[slot] = tableau.slot[slot] = slot
        tableau.value[slot], tableau.unit[slot] = 0.0, field[batch.UNIT * slots]
        tableau.lower[slot] = field[batch.LOWER * slots]
        tableau.upper[slot] = field[batch.UPPER * slots]
        tableau.tolerance[slot] = field[batch.TOLERANCE * slots]
        if slot < columns:
            tableau.reduced_cost[slot] = tableau.cost[slot] * tableau.scale[slot] / unit
            tableau.own_cost[slot] = OWN_COST * abs(tableau.reduced_cost[slot])
        else:
            tableau.weight[slot - columns] = 1.0
    for at in mine(columns * tableau.pitch):
        tableau.cells[at] = 0.0
    sync()
    for entry in mine(len(tableau.entry_value)):
        j, i = tableau.entry_place[2 * entry], tableau.entry_place[2 * entry + 1]
        value = tableau.entry_value[entry] * tableau.scale[j] / tableau.scale[columns + i]
        tableau.cells[j * tableau.pitch + i] = value
        add_to(tableau.weight, i, value * value)
    tableau.tally[OBJECTIVE] = 0.0
    tableau.tally[WORK] += columns * tableau.rows / 8
    sync()
