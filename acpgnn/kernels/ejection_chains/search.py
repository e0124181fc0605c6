"""Build chains, and keep or undo each by the rule of Metropolis."""

from typing import NamedTuple

import numpy as np

from acpgnn.kernels.compiled import helper, in_place_kernel
from acpgnn.kernels.ejection_chains.index import ChainIndex
from acpgnn.kernels.model import Model, violation
from acpgnn.kernels.steps import Steps
from acpgnn.model.arrays import INTEGER, Floats, Ints
from acpgnn.model.tolerance import ABSOLUTE

_WORK_PER_SWEEP = 200_000  # entries read; a millisecond or two
_TOLERANCE = 1e-8
_LONGEST = 400  # moves in one chain
_WINDOW = 2000  # entries of a row that one step looks at, so that dense rows stay affordable
_FINAL_TEMPERATURE = 0.02  # as a part of the first; one model's costs span several scales
_QUENCH_FROM = 0.95  # of a run
_LENGTH, _BROKEN, _WORK, _CHAIN, _LOSS, _SEEN = range(6)


class _ChainState(NamedTuple):
    x: Floats
    activity: Floats
    chain_of: Floats  # the last chain that moved each column, signed by its direction
    moved: Ints
    was: Floats
    broken: Ints  # a stack
    losses: Floats  # of the last chains that ended feasible, and were undone
    counters: Floats


class Annealed(NamedTuple):
    x: Floats
    losses: Floats  # what some of the chains that were undone would have cost
    passes: float  # over the columns that chains start from


def anneal(
    model: Model, index: ChainIndex, x: Floats, temperature: float, steps: Steps, seed: int
) -> Annealed:
    """Cool from the feasible `x`."""
    walk = _ChainState(
        x.copy(), model.matrix @ x, np.zeros(len(x)), np.zeros(_LONGEST, np.int32),
        np.zeros(_LONGEST), np.zeros(8 * _LONGEST, np.int32), np.zeros(1000), np.zeros(6),
    )  # fmt: skip
    rng = np.random.default_rng(seed)
    walk.counters[_CHAIN] = first = rng.integers(len(index.starts))
    for progress, sweeps in steps(10):
        now = temperature * _FINAL_TEMPERATURE**progress * (progress < _QUENCH_FROM)
        _run(model, index, walk, now, sweeps * _WORK_PER_SWEEP, int(rng.integers(2**30)))
    losses = walk.losses[(walk.losses > 0) & (walk.losses < np.inf)]
    return Annealed(walk.x, losses, (walk.counters[_CHAIN] - first) / len(index.starts))


@in_place_kernel
def _move(model: Model, walk: _ChainState, column: int, step: float) -> None:
    counters = walk.counters
    at, broken = int(counters[_LENGTH]), int(counters[_BROKEN])
    walk.moved[at], walk.was[at] = column, walk.x[column]
    walk.x[column] += step
    walk.chain_of[column] = counters[_CHAIN] if step > 0 else -counters[_CHAIN]
    counters[_LENGTH] += 1
    counters[_LOSS] += model.cost[column] * step
    begin, end = model.column_start[column], model.column_start[column + 1]
    counters[_WORK] += 10 + 2 * (end - begin)
    for entry in range(begin, end):
        row = model.column_row[entry]
        before = violation(model, row, walk.activity[row])
        walk.activity[row] += model.column_value[entry] * step
        if before <= ABSOLUTE and violation(model, row, walk.activity[row]) > _TOLERANCE:
            if broken == len(walk.broken):
                counters[_LOSS] = np.inf
            else:
                walk.broken[broken] = row
                broken += 1
    counters[_BROKEN] = broken


@in_place_kernel
def _mend(
    model: Model, index: ChainIndex, walk: _ChainState, row: int, price: float, tries: int
) -> bool:
    """Make the best of a few moves towards repairing `row`, at `price` for each row that breaks.

    Its loose columns are tried first, and with one try nothing else is while they can move.
    """
    activity, counters = walk.activity[row], walk.counters
    needed = min(max(activity, model.row_lower[row]), model.row_upper[row]) - activity
    begin = model.row_start[row]
    length = model.row_start[row + 1] - begin
    loose = index.loose_start[row + 1] - index.loose_start[row]
    at, best, best_step, least = np.random.randint(length), -1, 0.0, np.inf
    for turn in range(-loose if loose <= 2 else 0, min(length, _WINDOW)):
        at = at + 1 if at + 1 < length else 0
        own = begin + at if turn >= 0 else index.loose[index.loose_start[row + 1] + turn]
        column, value = model.row_column[own], model.row_value[own]
        counters[_WORK] += 1
        rises = (needed > 0) == (value > 0)
        reach = (model.upper[column] if rises else model.lower[column]) - walk.x[column]
        if abs(reach) < _TOLERANCE or index.frozen[column]:
            continue
        turns_back = walk.chain_of[column] == (-counters[_CHAIN] if rises else counters[_CHAIN])
        integer = model.kind[column] & INTEGER
        size = abs(needed / value)
        size = min(np.ceil(size - _TOLERANCE) if integer else size, abs(reach))
        step = size if rises else -size
        left = violation(model, row, activity + value * step) / abs(needed)
        if left >= 1 or (turns_back and integer):
            continue
        first, last = model.column_start[column], model.column_start[column + 1]
        # Of equal moves, take the column in fewest rows: the others tend to define it.
        harm = (left > _TOLERANCE) * (1 + left) + turns_back + 0.002 * (last - first)
        for entry in range(first, last):
            other = model.column_row[entry]
            before = violation(model, other, walk.activity[other])
            after = violation(model, other, walk.activity[other] + model.column_value[entry] * step)
            harm += (after > before + _TOLERANCE) - (before > _TOLERANCE >= after)
        counters[_WORK] += 5 + last - first
        score = model.cost[column] * step + price * (harm + 0.2 * np.random.random())
        if score < least:
            best, best_step, least = column, step, score
        tries -= 1
        if tries == 0:
            break
    if best >= 0:
        _move(model, walk, best, best_step)
    return best >= 0


@helper
def _at_one(model: Model, index: ChainIndex, walk: _ChainState, row: int) -> int:
    """A random column of the row that an exactly-one row has chosen, or -1."""
    begin = model.row_start[row]
    length = model.row_start[row + 1] - begin
    at, found = np.random.randint(length), -1
    for _ in range(min(length, _WINDOW)):
        at = at + 1 if at + 1 < length else 0
        walk.counters[_WORK] += 1
        column = model.row_column[begin + at]
        if walk.x[column] == 1 and index.choice_row[column] >= 0:
            found = column
            break
    return found


@helper
def _shares_a_row(model: Model, first: int, second: int) -> bool:
    ours, theirs = model.column_start[first], model.column_start[second]
    shared = False
    while (
        not shared
        and ours < model.column_start[first + 1]
        and theirs < model.column_start[second + 1]
    ):
        gap = model.column_row[ours] - model.column_row[theirs]
        shared, ours, theirs = gap == 0, ours + (gap < 0), theirs + (gap > 0)
    return shared


@in_place_kernel
def _exchange(model: Model, index: ChainIndex, walk: _ChainState, column: int) -> bool:
    """Open the chain with two exactly-one rows that trade places, as two items their bins."""
    degree = model.column_start[column + 1] - model.column_start[column]
    place = model.column_row[model.column_start[column] + np.random.randint(degree)]
    rival = _at_one(model, index, walk, place)
    if rival < 0 or index.choice_row[rival] == index.choice_row[column]:
        return False
    held, theirs = _at_one(model, index, walk, index.choice_row[column]), index.choice_row[rival]
    begin = model.row_start[theirs]
    for entry in range(begin, min(model.row_start[theirs + 1], begin + _WINDOW * (held >= 0))):
        other = model.row_column[entry]
        walk.counters[_WORK] += degree
        if (
            other != rival
            and other != column
            and _shares_a_row(model, other, held)
            and rival != held
        ):
            _move(model, walk, column, 1.0)
            _move(model, walk, held, -1.0)
            _move(model, walk, rival, -1.0)
            _move(model, walk, other, 1.0)
            return True
    return False


@helper
def _free_step(model: Model, walk: _ChainState, column: int) -> float:
    """How far the column can go towards its cheaper bound without breaking a row."""
    sign = -1.0 if model.cost[column] > 0 else 1.0
    reach = sign * ((model.upper[column] if sign > 0 else model.lower[column]) - walk.x[column])
    least = 1 - _TOLERANCE if model.kind[column] & INTEGER else _TOLERANCE
    for entry in range(model.column_start[column], model.column_start[column + 1]):
        if reach < least:
            break
        row, rate = model.column_row[entry], sign * model.column_value[entry]
        side = model.row_upper[row] if rate > 0 else model.row_lower[row]
        reach = min(reach, (side - walk.activity[row]) / rate)
        walk.counters[_WORK] += 1
    if not least <= reach < np.inf:
        return 0.0
    return sign * (np.floor(reach + _TOLERANCE) if model.kind[column] & INTEGER else reach)


@in_place_kernel
def _take_up_slack(model: Model, index: ChainIndex, walk: _ChainState) -> None:
    counters, done = walk.counters, 0
    while done < counters[_LENGTH]:
        moved = walk.moved[done]
        rose = walk.x[moved] > walk.was[done]
        done += 1
        for entry in range(model.column_start[moved], model.column_start[moved + 1]):
            row = model.column_row[entry]
            left = model.row_lower if (model.column_value[entry] > 0) == rose else model.row_upper
            begin = index.loose_start[row]
            count = (index.loose_start[row + 1] - begin) * (abs(left[row]) < np.inf)
            turn = np.random.randint(count) if count > 2 else 0
            for i in range(min(count, 30)):
                column = model.row_column[index.loose[begin + (turn + i) % count]]
                counters[_WORK] += 2
                if column != walk.moved[0] and column != moved and counters[_LENGTH] < _LONGEST:
                    step = _free_step(model, walk, column)
                    if step != 0:
                        _move(model, walk, column, step)


@helper
def _open(model: Model, index: ChainIndex, walk: _ChainState) -> None:
    # In turn, so that successive chains find their rows in the cache.
    column = index.starts[int(walk.counters[_CHAIN]) % len(index.starts)]
    at_lower, heads = walk.x[column] <= model.lower[column], np.random.random() < 0.5
    trades = heads and at_lower and index.choice_row[column] >= 0
    if not (trades and _exchange(model, index, walk, column)):
        rises = at_lower or (heads and walk.x[column] < model.upper[column])
        _move(model, walk, column, 1.0 if rises else -1.0)


@in_place_kernel
def _run(
    model: Model, index: ChainIndex, walk: _ChainState, temperature: float, work: int, seed: int
) -> None:
    np.random.seed(seed)
    counters = walk.counters
    counters[_WORK] = 0
    while counters[_WORK] < work:
        counters[_CHAIN] += 1
        counters[_LENGTH] = counters[_BROKEN] = counters[_LOSS] = 0
        _open(model, index, walk)
        # Each chain draws a temper: how hard it looks, how it weighs cost against broken rows,
        # and how long it goes on. No one temper suits two models.
        tries = 1 if np.random.random() < 0.6 else 4 if np.random.random() < 0.3 else 24
        price = index.unit * 10 ** np.random.uniform(-1.5, 1)
        longest = min(_LONGEST, (4 + 3 * counters[_BROKEN]) / np.sqrt(1e-4 + np.random.random()))
        whole = True
        while whole and counters[_BROKEN] > 0:
            counters[_BROKEN] -= 1
            row = walk.broken[int(counters[_BROKEN])]
            while whole and violation(model, row, walk.activity[row]) > _TOLERANCE:
                has_slack = index.loose_start[row + 1] > index.loose_start[row]
                whole = counters[_LENGTH] < longest and _mend(
                    model, index, walk, row, price, tries if has_slack else max(tries, 16)
                )
        if whole:
            _take_up_slack(model, index, walk)
            if counters[_LOSS] <= 1e-12 - temperature * np.log(1e-300 + np.random.random()):
                continue
            walk.losses[int(counters[_SEEN]) % len(walk.losses)] = counters[_LOSS]
            counters[_SEEN] += 1
        for at in range(int(counters[_LENGTH]) - 1, -1, -1):
            column = walk.moved[at]
            step, walk.x[column] = walk.was[at] - walk.x[column], walk.was[at]
            for entry in range(model.column_start[column], model.column_start[column + 1]):
                walk.activity[model.column_row[entry]] += model.column_value[entry] * step
