"""Feasibility-jump search: single moves that make a violated row tight, under growing weights.

Once there is a solution, the objective joins the rows with a weight of its own.
"""

from typing import NamedTuple

import numpy as np

from acpgnn.kernels.compiled import helper, in_place_kernel
from acpgnn.kernels.model import Model, snap, violation
from acpgnn.model.arrays import INTEGER, Floats, Ints

_TOLERANCE = 1e-7
_STEP, _BROKEN, _OBJECTIVE_WEIGHT, _VALUE, BEST, _COST_SCALE = range(6)


class JumpState(NamedTuple):
    x: Floats
    best: Floats
    activity: Floats
    weight: Floats
    broken: Ints  # the violated rows, unordered
    position: Ints  # of each row in `broken`, or -1
    may_rise: Floats  # the step from which each column may move that way again
    may_fall: Floats
    costly: Ints
    counters: Floats


def new_walk(model: Model) -> JumpState:
    rows, columns = len(model.row_lower), len(model.cost)
    costly = np.flatnonzero((model.cost != 0) & (model.lower < model.upper)).astype(np.int32)
    counters = np.zeros(6)
    counters[_OBJECTIVE_WEIGHT] = 1
    counters[_COST_SCALE] = np.abs(model.cost[costly]).mean() if len(costly) else 1
    return JumpState(
        np.zeros(columns), np.zeros(columns), np.zeros(rows), np.ones(rows),
        np.zeros(rows, np.int32), np.zeros(rows, np.int32), np.zeros(columns), np.zeros(columns),
        costly, counters,
    )  # fmt: skip


@helper
def _file_row(model: Model, walk: JumpState, row: int) -> None:
    count = int(walk.counters[_BROKEN])
    broken = violation(model, row, walk.activity[row]) > _TOLERANCE
    if broken and walk.position[row] < 0:
        walk.broken[count], walk.position[row] = row, count
        walk.counters[_BROKEN] += 1
    elif not broken and walk.position[row] >= 0:
        last = walk.broken[count - 1]
        walk.broken[walk.position[row]], walk.position[last] = last, walk.position[row]
        walk.position[row] = -1
        walk.counters[_BROKEN] -= 1


@in_place_kernel
def synchronise(model: Model, walk: JumpState) -> None:
    walk.counters[_BROKEN], walk.counters[_VALUE] = 0, 0
    for column in range(len(walk.x)):
        walk.counters[_VALUE] += model.cost[column] * walk.x[column]
    for row in range(len(walk.activity)):
        activity = 0.0
        for entry in range(model.row_start[row], model.row_start[row + 1]):
            activity += model.row_value[entry] * walk.x[model.row_column[entry]]
        walk.activity[row], walk.position[row] = activity, -1
        _file_row(model, walk, row)


@helper
def _score(model: Model, walk: JumpState, column: int, change: float) -> float:
    """Weight repaired less weight broken; a row that stays broken counts half."""
    score = 0.0
    for entry in range(model.column_start[column], model.column_start[column + 1]):
        row = model.column_row[entry]
        before = violation(model, row, walk.activity[row])
        after = violation(model, row, walk.activity[row] + model.column_value[entry] * change)
        if before > _TOLERANCE and after > _TOLERANCE:
            score += 0.5 * walk.weight[row] * np.sign(before - after)
        elif before > _TOLERANCE:
            score += walk.weight[row]
        elif after > _TOLERANCE:
            score -= walk.weight[row]
    if walk.counters[BEST] < np.inf:
        loss = model.cost[column] * change / walk.counters[_COST_SCALE]
        score -= walk.counters[_OBJECTIVE_WEIGHT] * loss
    return score


@in_place_kernel
def advance(model: Model, walk: JumpState, budget: int, seed: int) -> None:
    np.random.seed(seed)
    x, counters = walk.x, walk.counters
    while budget > 0:
        broken = int(counters[_BROKEN])
        budget -= 20
        if broken == 0 and counters[_VALUE] < counters[BEST] - 1e-9 * (1 + abs(counters[_VALUE])):
            counters[BEST] = counters[_VALUE]
            for column in range(len(x)):
                walk.best[column] = x[column]
            budget -= len(x) // 8
        if broken == 0 and len(walk.costly) == 0:
            return
        counters[_STEP] += 1
        chosen, chosen_change, chosen_score = -1, 0.0, -np.inf
        wants_cheaper = counters[_VALUE] >= counters[BEST] - 1e-9 and len(walk.costly) > 0

        # Each pass samples moves from one violated row; the last samples the objective's.
        row_samples = min(broken, 4)
        for sample in range(row_samples + wants_cheaper):
            row, begin, length, needed = -1, 0, len(walk.costly), -1.0
            if sample < row_samples:
                row = walk.broken[np.random.randint(broken)]
                begin = model.row_start[row]
                length = model.row_start[row + 1] - begin
                activity = walk.activity[row]
                needed = min(max(activity, model.row_lower[row]), model.row_upper[row]) - activity
            offset, scored = np.random.randint(max(length, 1)), 0
            for i in range(min(length, 4000)):
                at = offset + i if offset + i < length else offset + i - length
                column = model.row_column[begin + at] if row >= 0 else walk.costly[at]
                budget -= 1
                if row >= 0:
                    change = needed / model.row_value[begin + at]
                else:
                    change = (counters[BEST] - counters[_VALUE] - 1e-6) / model.cost[column]
                if x[column] == (model.upper[column] if change > 0 else model.lower[column]):
                    continue
                if model.kind[column] & INTEGER:
                    change = np.sign(change) * max(1.0, np.ceil(abs(change) - 1e-9))
                change = snap(model, column, x[column] + change) - x[column]
                barred = walk.may_rise[column] if change > 0 else walk.may_fall[column]
                if not 1e-9 < abs(change) < 1e12 or counters[_STEP] < barred:
                    continue
                score = _score(model, walk, column, change) + 1e-6 * np.random.random()
                budget -= 2 + model.column_start[column + 1] - model.column_start[column]
                if score > chosen_score and (row >= 0 or broken == 0 or score > 1e-5):
                    chosen, chosen_change, chosen_score = column, change, score
                scored += 1
                if scored == 50:
                    break

        if chosen_score <= 1e-5:
            for i in range(broken):
                walk.weight[walk.broken[i]] += 1
            budget -= broken // 2
            if broken == 0:
                counters[_OBJECTIVE_WEIGHT] += 1
        if chosen < 0:
            continue
        x[chosen] += chosen_change
        counters[_VALUE] += model.cost[chosen] * chosen_change
        reverse = walk.may_fall if chosen_change > 0 else walk.may_rise
        reverse[chosen] = counters[_STEP] + 3 + np.random.randint(10)
        for entry in range(model.column_start[chosen], model.column_start[chosen + 1]):
            row = model.column_row[entry]
            walk.activity[row] += model.column_value[entry] * chosen_change
            _file_row(model, walk, row)
