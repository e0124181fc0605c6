"""The dual simplex method of `tableau.simplex`, for a team of threads. It counts the same work."""

import math

from acpgnn.kernels.gpu.tableau import Tableau
from acpgnn.kernels.gpu.team import (
    AHEAD,
    Team,
    claim,
    claimed,
    device,
    greatest,
    leads,
    mine,
    shared_with_cpu,
    sync,
)
from acpgnn.kernels.tableau import simplex
from acpgnn.kernels.tableau.building import BOX
from acpgnn.kernels.tableau.simplex import DUST, FREE, PIVOT
from acpgnn.kernels.tableau.space import DOUBTS, OBJECTIVE, WORK

_note_directions = shared_with_cpu(simplex.note_directions)


@device
def _restart(team: Team, tableau: Tableau, width: int, rows: int) -> float:
    for j in mine(width):
        cost, lower, upper = tableau.reduced_cost[j], tableau.lower[j], tableau.upper[j]
        target = min(max(tableau.value[j], lower), upper)
        target = lower if cost > FREE else target
        target = upper if cost < -FREE else target
        if target != tableau.value[j]:
            at = claim(team)
            tableau.listed[at], tableau.spare[at] = j, target - tableau.value[j]
            tableau.value[j] = target
        _note_directions(tableau, j)
    count = claimed(team)
    for n in range(count):
        j, step = int(tableau.listed[n]), tableau.spare[n]
        for i in mine(rows):
            tableau.value[tableau.columns + i] += step * tableau.cells[j * tableau.pitch + i]
        tableau.tally[OBJECTIVE] += step * tableau.reduced_cost[j]
    tableau.tally[WORK] += 3 * width + count * rows
    sync()
    return float(tableau.tally[OBJECTIVE])


@device
def _leaving_row(team: Team, tableau: Tableau, rows: int) -> int:
    chosen, steepest = -1, 0.0
    for i in mine(rows):
        slot = tableau.columns + i
        value = tableau.value[slot]
        by = max(tableau.lower[slot] - value, value - tableau.upper[slot])
        if by > tableau.tolerance[slot] and by * by > steepest * tableau.weight[i]:
            chosen, steepest = i, by * by / tableau.weight[i]
    return greatest(team, steepest, chosen)


@device
def _candidates(team: Team, tableau: Tableau, r: int, sign: float, width: int) -> int:
    """Each column's ratio goes to `spare`, where only its own thread reads it."""
    for j in mine(width):
        entry, tableau.spare[j] = sign * tableau.cells[j * tableau.pitch + r], math.inf
        if max(entry * tableau.may_rise[j], entry * tableau.may_fall[j]) > PIVOT:
            tableau.spare[j] = (abs(tableau.reduced_cost[j]) + FREE) / abs(entry)
            claim(team)
    return claimed(team)


@device
def _cheapest(team: Team, tableau: Tableau, width: int) -> int:
    chosen, least = -1, math.inf
    for j in mine(width):
        if tableau.spare[j] < least:
            chosen, least = j, tableau.spare[j]
    return greatest(team, -least, chosen)


@device
def _flip(tableau: Tableau, j: int, end: float, rows: int) -> None:
    step = end - tableau.value[j]
    tableau.tally[OBJECTIVE] += step * tableau.reduced_cost[j]
    tableau.tally[WORK] += rows
    sync()
    for i in mine(rows):
        tableau.value[tableau.columns + i] += step * tableau.cells[j * tableau.pitch + i]
    if leads():
        tableau.value[j], tableau.spare[j] = end, math.inf
        _note_directions(tableau, j)
    sync()


@device
def _add_listed(team: Team, tableau: Tableau, i: int, factor: float, count: int) -> float:
    """A multiple of the pivot's row to row i. Returns how far the sum of its squares has grown.

    Several loads go before their stores, or each would wait out the latency of global memory.
    """
    cells, pitch, growth = tableau.cells[i:], tableau.pitch, 0.0
    for first in range(0, count, AHEAD):
        for n in range(AHEAD):
            team.ahead[n] = cells[int(tableau.listed[min(first + n, count - 1)]) * pitch]
        for n in range(AHEAD):
            if first + n < count:
                old, change = team.ahead[n], factor * tableau.spare[first + n]
                cells[int(tableau.listed[first + n]) * pitch] = old + change
                growth += change * (2 * old + change)
    return growth


@device
def _pivot(
    team: Team, tableau: Tableau, r: int, q: int, target: float, width: int, rows: int
) -> None:
    """Only the columns with an entry in row r change, so those are listed first."""
    cells, pitch, leaving = tableau.cells, tableau.pitch, tableau.columns + r
    inverse, cost = 1 / cells[q * pitch + r], tableau.reduced_cost[q]
    step = (target - tableau.value[leaving]) * inverse
    tableau.tally[OBJECTIVE] += step * cost
    sync()
    for j in mine(width):
        entry = inverse if j == q else -cells[j * pitch + r] * inverse
        if entry != 0:
            at = claim(team)
            tableau.listed[at], tableau.spare[at], cells[j * pitch + r] = j, entry, entry
            tableau.reduced_cost[j] = cost * entry + (0.0 if j == q else tableau.reduced_cost[j])
    count = claimed(team)
    for i in mine(rows):
        factor = cells[q * pitch + i]
        if i != r and abs(factor) > DUST:
            cells[q * pitch + i] = 0.0
            weight = tableau.weight[i] - factor**2 + _add_listed(team, tableau, i, factor, count)
            tableau.weight[i] = max(weight, 1.0)  # it may have cancelled
            tableau.value[tableau.columns + i] += factor * step
            claim(team)
    if leads():
        tableau.weight[r] = max(tableau.weight[r] * inverse * inverse, 1.0)
        tableau.value[leaving], tableau.value[q] = tableau.value[q] + step, target
        for array in (tableau.lower, tableau.upper, tableau.tolerance, tableau.unit):
            array[q], array[leaving] = array[leaving], array[q]
        entering, left = tableau.variable[q], tableau.variable[leaving]
        tableau.variable[q], tableau.variable[leaving] = left, entering
        tableau.slot[left], tableau.slot[entering] = q, leaving
        _note_directions(tableau, q)
    touched = claimed(team)
    tableau.tally[WORK] += 100 + 2 * rows + width + touched * (5 + 0.2 * width)


@device
def _is_infeasible(tableau: Tableau, r: int, need: float, width: int) -> bool:
    hidden, leans = 0.0, False
    for j in range(width):
        size = abs(tableau.cells[j * tableau.pitch + r])
        if DUST < size <= PIVOT:
            hidden += size * (tableau.upper[j] - tableau.lower[j])
        leans |= size > PIVOT and abs(tableau.value[j]) >= BOX
    return hidden < need and not leans


@device
def solve_lp(
    team: Team, tableau: Tableau, width: int, rows: int, cutoff: float, budget: float
) -> float:
    """As the CPU's. It may return while other threads still read."""
    bound = _restart(team, tableau, width, rows)
    for _ in range(20 + 5 * (width + rows)):
        r = _leaving_row(team, tableau, rows) if bound < cutoff else -1
        if r < 0:
            return bound
        if tableau.tally[WORK] > budget:
            break
        slot = tableau.columns + r
        value = tableau.value[slot]
        target = min(max(value, tableau.lower[slot]), tableau.upper[slot])
        need, sign = abs(target - value), math.copysign(1.0, target - value)
        count, q = _candidates(team, tableau, r, sign, width), -1
        while q < 0 and bound < cutoff:  # flip bounds while the row stays violated
            j = _cheapest(team, tableau, width)
            if j < 0:
                break
            entry = tableau.cells[j * tableau.pitch + r]
            end = tableau.upper[j] if sign * entry > 0 else tableau.lower[j]
            reach = abs(entry * (end - tableau.value[j]))
            tableau.tally[WORK] += 10 + count
            if reach >= need - tableau.tolerance[slot]:
                q = j
            else:
                need, count = need - reach, count - 1
                bound += tableau.reduced_cost[j] * (end - tableau.value[j])
                _flip(tableau, j, end, rows)
        if q >= 0:
            bound += tableau.reduced_cost[q] * sign * need / tableau.cells[q * tableau.pitch + r]
            if bound < cutoff:
                _pivot(team, tableau, r, q, target, width, rows)
        elif bound < cutoff:
            is_sure = need >= PIVOT and abs(target) < BOX
            tableau.tally[DOUBTS] += not (is_sure and _is_infeasible(tableau, r, need, width))
            return math.inf
    tableau.tally[DOUBTS] += 1
    return math.inf


@device
def _move_slot(tableau: Tableau, to: int, last: int) -> None:
    """The variable in slot `to` leaves the tableau for good."""
    gone, moved = tableau.variable[to], tableau.variable[last]
    for array in (tableau.value, tableau.lower, tableau.upper, tableau.tolerance, tableau.unit):
        array[to] = array[last]
    tableau.variable[to], tableau.slot[moved] = moved, to
    tableau.slot[gone] = -1


@device
def drop_fixed_columns(tableau: Tableau, width: int, rows: int) -> int:
    for j in mine(width):
        is_fixed = tableau.upper[j] <= tableau.lower[j] == tableau.value[j]
        tableau.listed[j] = 1 if is_fixed else 0
    sync()
    for j in range(width - 1, -1, -1):
        if tableau.listed[j]:
            width -= 1
            for i in mine(rows):
                tableau.cells[j * tableau.pitch + i] = tableau.cells[width * tableau.pitch + i]
            if leads():
                tableau.point[tableau.variable[j]] = tableau.value[j]
                for array in (tableau.reduced_cost, tableau.may_rise, tableau.may_fall):
                    array[j] = array[width]
                _move_slot(tableau, j, width)
            tableau.tally[WORK] += 20 + 1.5 * rows
    sync()
    return width


@device
def drop_slack_rows(tableau: Tableau, width: int, rows: int) -> int:
    for i in mine(rows):
        slot, squares = tableau.columns + i, 1.0
        least = most = tableau.value[slot]
        for j in range(width):
            entry, value = tableau.cells[j * tableau.pitch + i], tableau.value[j]
            if entry != 0:
                down, up = entry * (tableau.lower[j] - value), entry * (tableau.upper[j] - value)
                least, most = least + min(down, up), most + max(down, up)
                squares += entry * entry
        off = max(tableau.lower[slot] - least, most - tableau.upper[slot])
        is_slack = tableau.variable[slot] >= tableau.columns and off <= tableau.tolerance[slot]
        tableau.listed[i], tableau.weight[i] = 1 if is_slack else 0, squares
    tableau.tally[WORK] += rows * (10 + 0.3 * width)
    sync()
    for i in range(rows - 1, -1, -1):
        if tableau.listed[i]:
            rows -= 1
            for j in mine(width):
                tableau.cells[j * tableau.pitch + i] = tableau.cells[j * tableau.pitch + rows]
            if leads():
                tableau.point[tableau.variable[tableau.columns + i]] = math.nan
                tableau.weight[i] = tableau.weight[rows]
                _move_slot(tableau, tableau.columns + i, tableau.columns + rows)
    sync()
    return rows
