"""The branch and bound of `tableau.branching`, for a team of threads, and one block's search."""

import math

from acpgnn.kernels.gpu import batch
from acpgnn.kernels.gpu.simplex import drop_fixed_columns, drop_slack_rows, solve_lp
from acpgnn.kernels.gpu.tableau import Tableau, fill_tableau, laid_out
from acpgnn.kernels.gpu.team import (
    Team,
    add_to,
    anyone,
    claim,
    claimed,
    device,
    greatest,
    leads,
    mine,
    shared_with_cpu,
    sync,
    widen,
)
from acpgnn.kernels.tableau import branching
from acpgnn.kernels.tableau.branching import DRIFT, INTEGRAL, PRUNED, TIGHTENED
from acpgnn.kernels.tableau.building import BOX
from acpgnn.kernels.tableau.simplex import PIVOT
from acpgnn.kernels.tableau.space import DOUBTS, FINISHED, UNFINISHED, WORK
from acpgnn.model.arrays import Floats, Ints
from acpgnn.model.tolerance import ABSOLUTE, ROUNDING

_restrict, _neighbours = shared_with_cpu(branching.restrict), shared_with_cpu(branching.neighbours)
_note_prices = shared_with_cpu(branching.note_prices)
_open_node = shared_with_cpu(branching.open_node)
_leans_on_box = shared_with_cpu(branching.leans_on_box)


@device
def _price_columns(team: Team, tableau: Tableau, trail: int, width: int, slack: float) -> int:
    for j in mine(width):
        cost = abs(tableau.reduced_cost[j])
        if cost * tableau.unit[j] >= slack and tableau.lower[j] < tableau.upper[j]:
            _restrict(tableau, trail + claim(team), j, tableau.value[j], tableau.value[j])
            tableau.may_rise[j] = tableau.may_fall[j] = 0.0
        _note_prices(tableau, j)
    tableau.tally[WORK] += 3 * width
    return trail + claimed(team)


@device
def _penalties(tableau: Tableau, i: int, width: int, down: float, up: float) -> tuple[float, float]:
    falls = rises = 0.0
    per_up, per_down = 1 / up, -1 / down
    for j in range(width):
        entry = tableau.cells[j * tableau.pitch + i]
        if entry != 0:
            by_rise, by_fall = entry * tableau.rise_per_cost[j], entry * tableau.fall_per_cost[j]
            rises = max(rises, min(max(by_rise, by_fall) * per_up, tableau.steps_per_cost[j]))
            falls = max(falls, min(min(by_rise, by_fall) * per_down, tableau.steps_per_cost[j]))
    return 1 / falls if falls else math.inf, 1 / rises if rises else math.inf


@device
def _list_fractional(team: Team, tableau: Tableau, rows: int) -> int:
    for i in mine(rows):
        if tableau.variable[tableau.columns + i] < tableau.columns:
            below, above = _neighbours(tableau, tableau.columns + i)
            if below != above:
                tableau.listed[claim(team)] = tableau.columns + i
    return claimed(team)


@device
def _branch(
    team: Team,
    tableau: Tableau,
    shape: tuple[int, int],
    trail: int,
    depth: int,
    bound: float,
    slack: float,
) -> tuple[int, int]:
    """As the CPU's, with a thread for each fractional variable."""
    width, rows = shape
    count = _list_fractional(team, tableau, rows)
    tableau.tally[WORK] += 3 * rows + count * (25 + 0.5 * width)
    own, best, is_pruned, goes_up, other_cost = -1, -1.0, False, False, 0.0
    for n in mine(count):
        slot = int(tableau.listed[n])
        (below, above), value = _neighbours(tableau, slot), tableau.value[slot]
        down, up = _penalties(tableau, slot - tableau.columns, width, value - below, above - value)
        if min(down, up) >= slack:
            is_pruned = True
        elif down >= slack:
            _restrict(tableau, trail + claim(team), slot, above, max(above, tableau.upper[slot]))
        elif up >= slack:
            _restrict(tableau, trail + claim(team), slot, min(below, tableau.lower[slot]), below)
        else:
            distance = min(value - below, above - value)
            cost = tableau.own_cost[tableau.variable[slot]] * distance + 1e-9
            score = (down + cost) * (up + cost)
            if score > best or (score == best and slot < own):
                own, best, goes_up, other_cost = slot, score, up <= down, max(down, up)
    tightened = claimed(team)
    if anyone(team, is_pruned):
        return PRUNED, trail + tightened
    if tightened:
        return TIGHTENED, trail + tightened
    chosen = greatest(team, best, own)
    if chosen < 0:
        return INTEGRAL, trail
    if own == chosen:
        below, above = _neighbours(tableau, chosen)
        lower, upper = _open_node(tableau, chosen, below, above, goes_up, trail, depth)
        tableau.open_bound[depth] = bound + other_cost
        _restrict(tableau, trail, chosen, lower, upper)
    sync()
    return chosen, trail + 1


@device
def _sum_rows(tableau: Tableau, rounded: bool) -> float:
    """The step into `spare`; into `sums` its rows' sums, their sizes, and its cost."""
    columns, rows, sums = tableau.columns, tableau.rows, tableau.sums
    for at in mine(2 * rows + 1):
        sums[at] = 0.0
    sync()
    for j in mine(columns):
        slot, scale = tableau.slot[j], tableau.scale[j]
        step = (tableau.value[slot] if slot >= 0 else tableau.point[j]) * scale
        if rounded:
            nearest = float(round(step))
            whole = tableau.is_integer[j] != 0 or abs(step - nearest) < 1e-12 * scale
            step = min(max(nearest if whole else step, tableau.least[j]), tableau.most[j])
        tableau.spare[j] = step
        if step != 0:
            add_to(sums, 2 * rows, tableau.cost[j] * step)
    sync()
    for entry in mine(len(tableau.entry_value)):
        j, i = tableau.entry_place[2 * entry], tableau.entry_place[2 * entry + 1]
        term = tableau.entry_value[entry] * tableau.spare[j]
        if term != 0:
            add_to(sums, i, term)
            add_to(sums, rows + i, abs(term))
    tableau.tally[WORK] += 8 * columns + 2 * rows
    sync()
    return float(sums[2 * rows])


@device
def _rows_hold(team: Team, tableau: Tableau) -> bool:
    is_off = False
    for i in mine(tableau.rows):
        row, activity = tableau.columns + i, tableau.sums[i]
        off = max(tableau.least[row] - activity, activity - tableau.most[row])
        is_off |= not off <= (ABSOLUTE + ROUNDING * tableau.sums[tableau.rows + i]) / 2
    return not anyone(team, is_off)


@device
def _has_drifted(team: Team, tableau: Tableau) -> bool:
    _sum_rows(tableau, False)
    is_off = False
    for i in mine(tableau.rows):
        row = tableau.columns + i
        slot = tableau.slot[row]
        value = tableau.value[slot] if slot >= 0 else tableau.point[row]
        is_off |= abs(tableau.sums[i] / tableau.scale[row] - value) > DRIFT  # NaN if dropped
    return anyone(team, is_off)


@device
def _go_back(tableau: Tableau, trail: int, depth: int) -> int:
    """To the node at `depth`. Bounds only tighten along a trail, so any order undoes it."""
    kept = int(tableau.open_trail[depth])
    for n in mine(trail - kept):
        slot = tableau.slot[tableau.trail_variable[kept + n]]
        lower, upper = tableau.trail_lower[kept + n], tableau.trail_upper[kept + n]
        widen(tableau.lower, tableau.upper, slot, lower, upper)
    sync()
    if leads():
        slot = tableau.slot[tableau.open_variable[depth]]
        _restrict(tableau, kept, slot, tableau.open_lower[depth], tableau.open_upper[depth])
    sync()
    return kept + 1


@device
def _search(
    team: Team, tableau: Tableau, numbers: Floats, terms: Floats, is_last: bool, steps: Floats
) -> None:
    """As the CPU's. The block's patience holds for its last component, which is the largest."""
    unit, margin, budget, tally = numbers[0], numbers[1], terms[batch.BUDGET], tableau.tally
    width, rows, trail, depth, best = tableau.columns, tableau.rows, 0, 0, 0.0
    most_trail, boxed = len(tableau.trail_lower) - width - rows - 1, False
    for slot in mine(width + rows):
        boxed |= max(-tableau.lower[slot], tableau.upper[slot]) >= BOX
    boxed = anyone(team, boxed)
    while tally[WORK] < budget and trail < most_trail:
        cutoff, verdict = (best - margin) / unit, PRUNED
        bound = solve_lp(team, tableau, width, rows, cutoff, budget)
        if is_last:
            patience = terms[batch.PATIENCE] * (terms[batch.SPENT] + tally[WORK])
            budget, is_last = min(budget, tally[WORK] + patience), False
        if boxed and bound < math.inf and _leans_on_box(tableau, width):
            tally[DOUBTS] += 1
        sync()
        if bound < cutoff:
            trail = _price_columns(team, tableau, trail, width, cutoff - bound)
            if depth == 0:
                trail, width = 0, drop_fixed_columns(tableau, width, rows)
                rows = drop_slack_rows(tableau, width, rows)
                _price_columns(team, tableau, 0, width, cutoff - bound)
            shape = width, rows
            verdict, trail = _branch(team, tableau, shape, trail, depth, bound, cutoff - bound)
        if verdict == INTEGRAL:
            cost = _sum_rows(tableau, True)
            if _rows_hold(team, tableau) and cost < best:
                best = cost
                for j in mine(tableau.columns):
                    steps[j] = tableau.spare[j]
            tally[DOUBTS] += best > bound * unit + max(margin, PIVOT * unit)
        depth += verdict >= 0
        if verdict in (PRUNED, INTEGRAL):
            while depth and tableau.open_bound[depth - 1] >= (best - margin) / unit:
                depth -= 1
            if depth == 0:
                tally[DOUBTS] += _has_drifted(team, tableau)
                return
            depth -= 1
            trail = _go_back(tableau, trail, depth)
    tally[DOUBTS] += 1
    sync()


@device
def solve_block(
    team: Team,
    number: int,
    starts: Ints,
    numbers: Floats,
    indices: Ints,
    answer: Floats,
    space: Floats,
    stack: Ints,
) -> None:
    """One block of a batch: its components in turn, under one budget."""
    start, end = starts[number * batch.PLACES :], starts[(number + 1) * batch.PLACES :]
    terms, results = numbers[start[batch.IN_NUMBERS] :], answer[start[batch.IN_ANSWER] :]
    numbers, steps = terms[batch.TERMS :], results[batch.RESULTS :]
    indices = indices[start[batch.IN_INDICES] : end[batch.IN_INDICES]]
    space, stack = space[start[batch.IN_SPACE] :], stack[start[batch.IN_SPACE] :]
    team.tally[WORK] = team.tally[DOUBTS] = 0.0
    while len(indices):
        tableau = laid_out(team, numbers, indices, space, stack)
        columns, entries = tableau.columns, len(tableau.entry_value)
        indices = indices[3 + 2 * entries :]
        for j in mine(columns):
            steps[j] = 0.0
        fill_tableau(tableau, numbers)
        _search(team, tableau, numbers, terms, len(indices) == 0, steps)
        fields = batch.SLOT_FIELDS * (columns + tableau.rows) + batch.COLUMN_FIELDS * columns
        numbers, steps = numbers[2 + fields + entries :], steps[columns:]
    if leads():
        results[batch.ENDING] = UNFINISHED if team.tally[DOUBTS] else FINISHED
        results[batch.GPU_WORK] = team.tally[WORK]
