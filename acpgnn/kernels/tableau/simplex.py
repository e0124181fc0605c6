"""The dual simplex method, with long steps and the steepest edge.

All variables are boxed, so any basis is dual feasible once each nonbasic variable is at the right
bound. A node therefore goes on from the last one's basis, and nothing is copied or factorised.
"""

import numpy as np

from acpgnn.kernels.compiled import routine
from acpgnn.kernels.tableau.building import BOX
from acpgnn.kernels.tableau.space import DOUBTS, OBJECTIVE, WORK, Tableau
from acpgnn.kernels.vectors import LANES, above, larger, load, smaller, splat, store, total

PIVOT = 1e-8  # the smallest; anything less may be what rounding has left of a zero
FREE = 1e-11  # a reduced cost that counts as none
DUST = 1e-13


@routine
def _move(tableau: Tableau, j: int, target: float, rows: int, stride: int) -> None:
    """A nonbasic variable, and the basic ones with it."""
    step, tableau.value[j] = target - tableau.value[j], target
    for i in range(rows):
        tableau.value[np.uint64(stride + i)] += step * tableau.cells[np.uint64(i * stride + j)]
    tableau.tally[OBJECTIVE] += step * tableau.reduced_cost[j]
    tableau.tally[WORK] += rows


@routine
def note_directions(tableau: Tableau, j: int) -> None:
    tableau.may_rise[j] = 1.0 if tableau.value[j] < tableau.upper[j] else 0.0
    tableau.may_fall[j] = -1.0 if tableau.value[j] > tableau.lower[j] else 0.0


@routine
def _restart(tableau: Tableau, width: int, rows: int, stride: int) -> float:
    """After any change of bounds. A variable without cost stays where it is. Returns the bound."""
    for j in range(width):
        cost, lower, upper = tableau.reduced_cost[j], tableau.lower[j], tableau.upper[j]
        target = min(max(tableau.value[j], lower), upper)
        target = lower if cost > FREE else target
        target = upper if cost < -FREE else target
        if target != tableau.value[j]:
            _move(tableau, j, target, rows, stride)
        note_directions(tableau, j)
    tableau.tally[WORK] += 3 * width
    return tableau.tally[OBJECTIVE]


@routine
def _leaving_row(tableau: Tableau, rows: int, stride: int) -> int:
    chosen, steepest = -1, 0.0
    for first in range(stride, stride + rows, LANES):
        value = load(tableau.value, first)
        off = larger(load(tableau.lower, first) - value, value - load(tableau.upper, first))
        violated, slot = above(off, load(tableau.tolerance, first)), first
        while violated:
            if violated & 1:
                by = max(
                    tableau.lower[slot] - tableau.value[slot],
                    tableau.value[slot] - tableau.upper[slot],
                )
                if by * by > steepest * tableau.weight[slot - stride]:
                    chosen, steepest = slot - stride, by * by / tableau.weight[slot - stride]
            violated, slot = violated >> 1, slot + 1
    return chosen


@routine
def _candidates(tableau: Tableau, first: int, sign: float, width: int) -> int:
    """The columns that can move the row at `first` the way of `sign`, with their costs for that."""
    count = 0
    for at in range(0, width, LANES):
        entries = load(tableau.cells, first + at) * splat(sign)
        effect = larger(entries * load(tableau.may_rise, at), entries * load(tableau.may_fall, at))
        usable = above(effect, splat(PIVOT))
        if usable:
            for lane in range(LANES):
                tableau.candidate[np.uint64(count)] = at + lane
                count += usable >> lane & 1
    for n in range(count):
        j = np.uint64(tableau.candidate[n])
        # Among equal ratios, the small constant prefers the largest pivot.
        entry = abs(tableau.cells[np.uint64(first) + j])
        tableau.ratio[n] = (abs(tableau.reduced_cost[j]) + FREE) / entry
    return count


@routine
def _pivot(
    tableau: Tableau, r: int, q: int, target: float, width: int, rows: int, stride: int
) -> None:
    """Row r leaves the basis at `target`, and column q enters."""
    cells, first, leaving = tableau.cells, r * stride, stride + r
    inverse = 1 / cells[first + q]
    step = (target - tableau.value[leaving]) * inverse
    tableau.tally[OBJECTIVE] += step * tableau.reduced_cost[q]
    cells[first + q], count = 0.0, 0
    for i in range(rows):
        factor = cells[np.uint64(i * stride + q)]
        tableau.touched[np.uint64(count)], tableau.factor[np.uint64(count)] = i, factor
        count += abs(factor) > DUST
    # With 1 less in column q, one multiply-add makes all of another row, that column too.
    cells[first + q] = -1.0 + 1 / inverse
    squares, cost = splat(0.0), splat(tableau.reduced_cost[q])
    for at in range(0, width, LANES):
        entries = load(cells, first + at) * splat(-inverse)
        store(cells, first + at, entries)
        store(tableau.reduced_cost, at, load(tableau.reduced_cost, at) + cost * entries)
        squares = squares + entries * entries
    tableau.weight[r] = 1 + total(squares) - cells[first + q] ** 2 + inverse**2
    for n in range(count):
        row, factor = np.uint64(tableau.touched[n]), tableau.factor[n]
        other, factors, squares = tableau.touched[n] * stride, splat(factor), splat(0.0)
        for at in range(0, width, LANES):
            entries = load(cells, other + at) + factors * load(cells, first + at)
            store(cells, other + at, entries)
            squares = squares + entries * entries
        tableau.weight[row] = 1 + total(squares)
        tableau.value[np.uint64(stride) + row] += factor * step
    cells[first + q] = inverse
    tableau.value[leaving], tableau.value[q] = tableau.value[q] + step, target
    for array in (tableau.lower, tableau.upper, tableau.tolerance, tableau.unit):
        array[q], array[leaving] = array[leaving], array[q]
    entering, left = tableau.variable[q], tableau.variable[leaving]
    tableau.variable[q], tableau.variable[leaving] = left, entering
    tableau.slot[left], tableau.slot[entering] = q, leaving
    note_directions(tableau, q)
    tableau.tally[WORK] += 100 + 2 * rows + width + count * (5 + 0.2 * width)


@routine
def _is_infeasible(tableau: Tableau, first: int, need: float, width: int) -> bool:
    """For a row that no pivot can mend. Entries too small for one, or the box, leave a doubt."""
    hidden = 0.0
    for j in range(width):
        size = abs(tableau.cells[first + j])
        if DUST < size <= PIVOT:
            hidden += size * (tableau.upper[j] - tableau.lower[j])
        elif size > PIVOT and abs(tableau.value[j]) >= BOX:
            return False
    return hidden < need


@routine
def solve_lp(
    tableau: Tableau, width: int, rows: int, stride: int, cutoff: float, budget: float
) -> float:
    """The LP's value; or at least `cutoff` if it is no lower, is infeasible or takes too long."""
    bound = _restart(tableau, width, rows, stride)
    for _ in range(20 + 5 * (width + rows)):
        r = _leaving_row(tableau, rows, stride) if bound < cutoff else -1
        if r < 0:
            return bound
        if tableau.tally[WORK] > budget:
            break
        first, slot = r * stride, stride + r
        target = min(max(tableau.value[slot], tableau.lower[slot]), tableau.upper[slot])
        need, sign = abs(target - tableau.value[slot]), np.sign(target - tableau.value[slot])
        count, q = _candidates(tableau, first, sign, width), -1
        while count and q < 0 and bound < cutoff:  # flip bounds while the row stays violated
            n, least = 0, tableau.ratio[0]
            for other in range(1, count):
                if tableau.ratio[other] < least:
                    n, least = other, tableau.ratio[other]
            j = tableau.candidate[n]
            end = tableau.upper[j] if sign * tableau.cells[first + j] > 0 else tableau.lower[j]
            reach = abs(tableau.cells[first + j] * (end - tableau.value[j]))
            tableau.tally[WORK] += 10 + count
            if reach >= need - tableau.tolerance[slot]:
                q = j
            else:
                need, count = need - reach, count - 1
                bound += tableau.reduced_cost[j] * (end - tableau.value[j])
                _move(tableau, j, end, rows, stride)
                note_directions(tableau, j)
                tableau.candidate[n] = tableau.candidate[count]
                tableau.ratio[n] = tableau.ratio[count]
        if q >= 0:
            bound += tableau.reduced_cost[q] * sign * need / tableau.cells[first + q]
            if bound < cutoff:
                _pivot(tableau, r, q, target, width, rows, stride)
        elif bound < cutoff:
            tableau.tally[DOUBTS] += (
                need < PIVOT
                or abs(target) >= BOX
                or not _is_infeasible(tableau, first, need, width)
            )
            return np.inf
    tableau.tally[DOUBTS] += 1
    return np.inf


@routine
def drop_fixed_columns(tableau: Tableau, width: int, rows: int, stride: int) -> int:
    """At the root, where a fixed variable stays so. Returns the new width."""
    for j in range(width - 1, -1, -1):
        if tableau.lower[j] < tableau.upper[j] or tableau.value[j] != tableau.lower[j]:
            continue
        width, variable = width - 1, tableau.variable[j]
        tableau.point[variable] = tableau.value[j]
        for i in range(rows):
            tableau.cells[np.uint64(i * stride + j)] = tableau.cells[np.uint64(i * stride + width)]
            tableau.cells[np.uint64(i * stride + width)] = 0.0
        for array in (
            tableau.value, tableau.lower, tableau.upper, tableau.tolerance, tableau.unit,
            tableau.reduced_cost, tableau.may_rise, tableau.may_fall,
        ):  # fmt: skip
            array[j], array[width] = array[width], 0.0
        tableau.variable[j] = tableau.variable[width]
        tableau.slot[tableau.variable[j]] = j
        tableau.slot[variable] = -1
        tableau.tally[WORK] += 20 + 1.5 * rows
    return width


@routine
def drop_slack_rows(tableau: Tableau, width: int, rows: int, stride: int) -> int:
    """At the root: the basic rows that no nonbasic values could violate. Returns the new height."""
    for slot in range(stride + rows - 1, stride - 1, -1):
        if tableau.variable[slot] < stride:
            continue
        first, last = (slot - stride) * stride, stride + rows - 1
        fall = rise = splat(0.0)
        for at in range(0, width, LANES):
            entries, value = load(tableau.cells, first + at), load(tableau.value, at)
            down = entries * (load(tableau.lower, at) - value)
            up = entries * (load(tableau.upper, at) - value)
            fall, rise = fall + smaller(down, up), rise + larger(down, up)
        tableau.tally[WORK] += 10 + 0.3 * width
        activity, tolerance = tableau.value[slot], tableau.tolerance[slot]
        if activity + total(fall) < tableau.lower[slot] - tolerance:
            continue
        if activity + total(rise) > tableau.upper[slot] + tolerance:
            continue
        rows, variable = rows - 1, tableau.variable[slot]
        for at in range(0, width, LANES):
            store(tableau.cells, first + at, load(tableau.cells, rows * stride + at))
        for array in (tableau.value, tableau.lower, tableau.upper, tableau.tolerance, tableau.unit):
            array[slot], array[last] = array[last], 0.0
        tableau.weight[slot - stride] = tableau.weight[rows]
        tableau.variable[slot] = tableau.variable[last]
        tableau.slot[tableau.variable[slot]] = slot
        tableau.slot[variable], tableau.point[variable] = -1, np.nan
    return rows
