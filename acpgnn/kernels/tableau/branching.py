"""Depth-first branch and bound on one tableau, for a step that is cheaper than the origin."""

import math

import numpy as np

from acpgnn.kernels.compiled import routine
from acpgnn.kernels.tableau.building import BOX, padded
from acpgnn.kernels.tableau.simplex import (
    FREE,
    PIVOT,
    drop_fixed_columns,
    drop_slack_rows,
    solve_lp,
)
from acpgnn.kernels.tableau.space import (
    DOUBTS,
    MOST_CHANGES,
    NODES,
    REJECTED,
    WORK,
    Block,
    Tableau,
)
from acpgnn.kernels.vectors import LANES, larger, largest, load, smaller, splat
from acpgnn.model.tolerance import ABSOLUTE, ROUNDING

DRIFT = 1e-6  # between a row and its columns, in the tableau's units; beyond it nothing is proved
PRUNED, INTEGRAL, TIGHTENED = -1, -2, -3


@routine
def restrict(tableau: Tableau, trail: int, slot: int, lower: float, upper: float) -> int:
    """Returns the new length of the trail."""
    tableau.trail_variable[trail] = tableau.variable[slot]
    tableau.trail_lower[trail] = tableau.lower[slot]
    tableau.trail_upper[trail] = tableau.upper[slot]
    tableau.lower[slot], tableau.upper[slot] = lower, upper
    return trail + 1


@routine
def note_prices(tableau: Tableau, j: int) -> None:
    """How far a unit of cost moves a nonbasic variable."""
    inverse = 1 / (abs(tableau.reduced_cost[j]) + FREE)
    tableau.rise_per_cost[j] = tableau.may_rise[j] * inverse
    tableau.fall_per_cost[j] = tableau.may_fall[j] * inverse
    tableau.steps_per_cost[j] = inverse / (tableau.unit[j] + 1e-30)


@routine
def _price_columns(tableau: Tableau, trail: int, width: int, slack: float) -> int:
    """Fix the integers that are too dear to move, and note the prices of all."""
    for j in range(padded(width)):
        cost = abs(tableau.reduced_cost[j])
        if cost * tableau.unit[j] >= slack and tableau.lower[j] < tableau.upper[j]:
            trail = restrict(tableau, trail, j, tableau.value[j], tableau.value[j])
            tableau.may_rise[j] = tableau.may_fall[j] = 0.0
        note_prices(tableau, j)
    tableau.tally[WORK] += 3 * width
    return trail


@routine
def _penalties(
    tableau: Tableau, first: int, width: int, down: float, up: float
) -> tuple[float, float]:
    """The least that it costs to move a basic variable so far down, and so far up.

    These are Driebeck's penalties. With Tomlin, an integer that moves must move a whole step.
    """
    falls = rises = splat(0.0)
    for at in range(0, width, LANES):
        entries, most = load(tableau.cells, first + at), load(tableau.steps_per_cost, at)
        by_rise = entries * load(tableau.rise_per_cost, at)
        by_fall = entries * load(tableau.fall_per_cost, at)
        rises = larger(rises, smaller(larger(by_rise, by_fall) * splat(1 / up), most))
        falls = larger(falls, smaller(smaller(by_rise, by_fall) * splat(-1 / down), most))
    tableau.tally[WORK] += 25 + 0.5 * width
    return 1 / abs(largest(falls)), 1 / abs(largest(rises))


@routine
def neighbours(tableau: Tableau, slot: int) -> tuple[float, float]:
    """The column's allowed values next below and above its own; or twice that, if it is allowed."""
    variable, value = tableau.variable[slot], tableau.value[slot]
    lower, upper = tableau.gap_lower[variable], tableau.gap_upper[variable]
    margin = 2 * tableau.tolerance[slot]
    if lower + margin < value < upper - margin:
        return lower, upper
    below = float(math.floor(value))  # numpy's roundings do not compile for a GPU
    if tableau.unit[slot] and margin < value - below < 1 - margin:
        return below, below + 1
    return value, value


@routine
def count_fractional(tableau: Tableau, width: int, rows: int) -> int:
    count, stride = 0, padded(width)
    for slot in range(stride, stride + rows):
        if tableau.variable[slot] < stride:
            below, above = neighbours(tableau, slot)
            count += below != above
    return count


@routine
def open_node(
    tableau: Tableau, slot: int, below: float, above: float, goes_up: bool, trail: int, depth: int
) -> tuple[float, float]:
    """Note one branch at `depth`, and return the bounds of the other, which is taken first."""
    low = min(below, tableau.lower[slot]), below
    high = above, max(above, tableau.upper[slot])
    first, other = (high, low) if goes_up else (low, high)
    tableau.open_variable[depth], tableau.open_trail[depth] = tableau.variable[slot], trail
    tableau.open_lower[depth], tableau.open_upper[depth] = other
    return first


@routine
def _branch(
    tableau: Tableau,
    shape: tuple[int, int, int],
    trail: int,
    depth: int,
    bound: float,
    slack: float,
) -> tuple[int, int]:
    """Restrict a variable, and note its other branch at `depth`. Returns its slot and the trail."""
    width, rows, stride = shape
    chosen, best, before, goes_up, other_cost = INTEGRAL, -1.0, trail, False, 0.0
    for slot in range(stride, stride + rows):
        if tableau.variable[slot] >= stride:
            continue
        (below, above), value = neighbours(tableau, slot), tableau.value[slot]
        if below == above:
            continue
        first = (slot - stride) * stride
        down, up = _penalties(tableau, first, width, value - below, above - value)
        if min(down, up) >= slack:
            return PRUNED, trail
        if down >= slack:
            trail = restrict(tableau, trail, slot, above, max(above, tableau.upper[slot]))
        elif up >= slack:
            trail = restrict(tableau, trail, slot, min(below, tableau.lower[slot]), below)
        else:
            # Its own cost breaks the ties that a degenerate basis leaves.
            distance = min(value - below, above - value)
            own = tableau.own_cost[tableau.variable[slot]] * distance + 1e-9
            score = (down + own) * (up + own)
            if score > best:
                chosen, best, goes_up, other_cost = slot, score, up <= down, max(down, up)
    tableau.tally[WORK] += 3 * rows
    if trail > before or chosen < 0:
        return TIGHTENED if trail > before else INTEGRAL, trail
    below, above = neighbours(tableau, chosen)
    lower, upper = open_node(tableau, chosen, below, above, goes_up, trail, depth)
    tableau.open_bound[depth] = bound + other_cost
    return chosen, restrict(tableau, trail, chosen, lower, upper)


@routine
def _sum_rows(block: Block, tableau: Tableau, columns: int, rows: int, rounded: bool) -> float:
    """From the block's own entries: the step into `point`, and its rows' sums into `factor`.

    Returns its cost.
    """
    tableau.factor[:rows], tableau.row_size[:rows], cost = 0.0, 0.0, 0.0
    for variable in range(columns):
        j, slot = tableau.source[variable], tableau.slot[variable]
        if slot >= 0:
            tableau.point[variable] = tableau.value[slot]
        step = tableau.point[variable] * tableau.scale[variable]
        if rounded:
            # Most steps are none, and one of 1e-15 would count as a change.
            whole = block.integer[j] or abs(step - np.rint(step)) < 1e-12 * tableau.scale[variable]
            step = min(max(np.rint(step) if whole else step, block.lower[j]), block.upper[j])
        tableau.step[variable] = step
        cost += block.cost[j] * step
        for entry in range(block.start[j], block.start[j + 1] if step else 0):
            i = block.row_link[block.entry_row[entry]]
            if i >= 0:
                tableau.factor[i] += block.entry_value[entry] * step
                tableau.row_size[i] += abs(block.entry_value[entry] * step)
    tableau.tally[WORK] += 8 * columns + 2 * rows
    return cost


@routine
def _rows_hold(block: Block, tableau: Tableau, rows: int, stride: int) -> bool:
    for i in range(rows):
        row, activity = tableau.source[stride + i], tableau.factor[i]
        off = max(block.row_lower[row] - activity, activity - block.row_upper[row])
        if not off <= (ABSOLUTE + ROUNDING * tableau.row_size[i]) / 2:
            return False
    return True


@routine
def _has_drifted(block: Block, tableau: Tableau, columns: int, rows: int) -> bool:
    """The tableau is never factorised again, so its errors only add up."""
    _sum_rows(block, tableau, columns, rows, False)
    for i in range(rows):
        variable = padded(columns) + i
        slot = tableau.slot[variable]
        value = tableau.value[slot] if slot >= 0 else tableau.point[variable]
        if abs(tableau.factor[i] / tableau.scale[variable] - value) > DRIFT:  # NaN if dropped
            return True
    return False


@routine
def leans_on_box(tableau: Tableau, width: int) -> bool:
    for j in range(width):
        if abs(tableau.value[j]) >= BOX and abs(tableau.reduced_cost[j]) > FREE:
            return True
    return False


@routine
def search(
    block: Block,
    tableau: Tableau,
    columns: int,
    rows: int,
    unit: float,
    margin: float,
    budget: float,
) -> None:
    """Writes to `block.best` each step that gains `margin` more. Whatever is left open is a doubt.

    `unit` is that of the tableau's costs.
    """
    width, stride, trail, depth, best = columns, padded(columns), 0, 0, 0.0
    height, boxed = rows, False
    for slot in range(stride + rows):
        boxed |= max(-tableau.lower[slot], tableau.upper[slot]) >= BOX
    while tableau.tally[WORK] < budget and trail + stride + rows < MOST_CHANGES:
        cutoff, verdict = (best - margin) / unit, PRUNED
        bound = solve_lp(tableau, width, height, stride, cutoff, budget)
        tableau.tally[NODES] += 1
        if boxed and bound < np.inf and leans_on_box(tableau, width):
            tableau.tally[DOUBTS] += 1
        if bound < cutoff:
            trail = _price_columns(tableau, trail, width, cutoff - bound)
            if depth == 0:
                trail, width = 0, drop_fixed_columns(tableau, width, height, stride)
                height = drop_slack_rows(tableau, width, height, stride)
                _price_columns(tableau, 0, width, cutoff - bound)
            shape = width, height, stride
            verdict, trail = _branch(tableau, shape, trail, depth, bound, cutoff - bound)
        if verdict == INTEGRAL:
            cost = _sum_rows(block, tableau, columns, rows, True)
            if cost < best and _rows_hold(block, tableau, rows, stride):
                best = cost
                for variable in range(columns):
                    block.best[tableau.source[variable]] = tableau.step[variable]
            else:
                tableau.tally[REJECTED] += 1
            tableau.tally[DOUBTS] += best > bound * unit + max(margin, PIVOT * unit)
        depth += verdict >= 0
        if verdict in (PRUNED, INTEGRAL):
            while depth and tableau.open_bound[depth - 1] >= (best - margin) / unit:
                depth -= 1
            if depth == 0:
                tableau.tally[DOUBTS] += _has_drifted(block, tableau, columns, rows)
                return
            depth -= 1
            while trail > tableau.open_trail[depth]:
                trail -= 1
                slot = tableau.slot[tableau.trail_variable[trail]]
                tableau.lower[slot] = tableau.trail_lower[trail]
                tableau.upper[slot] = tableau.trail_upper[trail]
            slot = tableau.slot[tableau.open_variable[depth]]
            lower, upper = tableau.open_lower[depth], tableau.open_upper[depth]
            trail = restrict(tableau, trail, slot, lower, upper)
    tableau.tally[DOUBTS] += 1
