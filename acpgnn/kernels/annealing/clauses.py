"""Read rows as clauses, price them by their cheapest repair, and fix what is decided.

A side of a row is a clause if only one assignment of its binary variables violates it, whatever
the coefficients. Literal `2 * j + v` says that variable j has the value v. A literal whose
opposite is in no clause can be made true without harm, so a clause may be violated at the price
of its cheapest such literal: the optimum stays the same, and one flip stands for a compound move.
"""

from typing import NamedTuple

import numpy as np

from acpgnn.kernels.compiled import helper, in_place_kernel, kernel, prefetch
from acpgnn.kernels.model import Model
from acpgnn.model.arrays import INTEGER, Flags, Floats, Ints

UNDECIDED = -1
_TOLERANCE = 1e-9
_SHORT = 8
_AHEAD = 48


class Clauses(NamedTuple):
    start: Ints
    literal: Ints
    weight: Floats
    repair: Ints  # the literal that set the weight, or -1 for a hard clause
    level: Ints  # the round in which it did
    alive: Flags
    cost: Floats  # by variable, with the clauses of one literal folded in
    value: Ints  # by variable: 0, 1 or UNDECIDED


def clause_columns(model: Model, x: Floats) -> Flags:
    """The binary columns that appear in clauses only, with all other columns held at `x`."""
    binary: Flags = (model.kind == INTEGER) & (model.lower == 0) & (model.upper == 1)
    free = binary.copy()
    _exclude_other_rows(model, x, binary, free)
    return free


def read_clauses(model: Model, x: Floats, free: Flags) -> Clauses:
    start, literal = _read(model, x, free)
    count = len(start) - 1
    hard = 4 * max(np.abs(model.cost[free]).max(initial=0), 1e-9)
    return Clauses(
        start,
        literal,
        np.full(count, hard),
        np.full(count, -1, np.int32),
        np.zeros(count, np.int32),
        np.ones(count, bool),
        np.where(free, model.cost, 0.0),
        np.where(free, UNDECIDED, 0).astype(np.int32),
    )


@helper
def _excess(model: Model, x: Floats, free: Flags, row: int, sign: int) -> tuple[float, float]:
    """How far the side can be violated, and the smallest free coefficient."""
    excess = -model.row_upper[row] if sign > 0 else model.row_lower[row]
    smallest = np.inf
    if excess > -np.inf:
        for entry in range(model.row_start[row], model.row_start[row + 1]):
            column, value = model.row_column[entry], sign * model.row_value[entry]
            if free[column]:
                excess += max(value, 0.0)
                smallest = min(smallest, abs(value))
            else:
                excess += value * x[column]
    return excess, smallest


@kernel
def _exclude_other_rows(model: Model, x: Floats, binary: Flags, free: Flags) -> None:
    for row in range(len(model.row_lower)):
        for sign in (1, -1):
            excess, smallest = _excess(model, x, binary, row, sign)
            if excess > smallest * (1 + _TOLERANCE):
                for entry in range(model.row_start[row], model.row_start[row + 1]):
                    free[model.row_column[entry]] = False


@kernel
def _read(model: Model, x: Floats, free: Flags) -> tuple[Ints, Ints]:
    # Pages that are never written cost no memory.
    start = np.empty(2 * len(model.row_lower) + 1, np.int32)
    literal = np.empty(2 * len(model.row_column), np.int32)
    count, end, start[0] = 0, 0, 0
    for row in range(len(model.row_lower)):
        for sign in (1, -1):
            excess, smallest = _excess(model, x, free, row, sign)
            if excess > _TOLERANCE * smallest:
                for entry in range(model.row_start[row], model.row_start[row + 1]):
                    column = model.row_column[entry]
                    if free[column]:
                        literal[end] = 2 * column + (sign * model.row_value[entry] < 0)
                        end += 1
                count += 1
                start[count] = end
    return start[: count + 1], literal[:end]


@helper
def _price(clauses: Clauses, literal: int) -> float:
    return clauses.cost[literal >> 1] if literal & 1 else -clauses.cost[literal >> 1]


@helper
def _ahead(clauses: Clauses, at: int) -> int:
    """A literal that a pass now at entry `at` will soon reach."""
    return clauses.literal[min(at + _AHEAD, len(clauses.literal) - 1)]


def reprice(clauses: Clauses, level: int) -> None:
    """Drop satisfied clauses, fold those of one literal into the costs, and lower the weights."""
    occurs = np.zeros(2 * len(clauses.value), bool)
    _simplify(clauses, occurs)
    _lower_weights(clauses, occurs, level)


@in_place_kernel
def _simplify(clauses: Clauses, occurs: Flags) -> None:
    for clause in range(len(clauses.weight)):
        if not clauses.alive[clause]:
            continue
        open_count, last, satisfied = 0, 0, False
        entries = range(clauses.start[clause], clauses.start[clause + 1])
        for at in entries:
            prefetch(clauses.value, _ahead(clauses, at) >> 1)
            prefetch(occurs, _ahead(clauses, at))
            literal = clauses.literal[at]
            value = clauses.value[literal >> 1]
            satisfied |= value == literal & 1
            if value == UNDECIDED:
                open_count, last = open_count + 1, literal
        if satisfied or open_count <= 1 or clauses.weight[clause] == 0:
            clauses.alive[clause] = False
            if open_count == 1 and not satisfied:
                clauses.cost[last >> 1] += clauses.weight[clause] * (-1 if last & 1 else 1)
        else:
            for at in entries:
                occurs[clauses.literal[at]] = True


@in_place_kernel
def _lower_weights(clauses: Clauses, occurs: Flags, level: int) -> None:
    for clause in range(len(clauses.weight)):
        if clauses.alive[clause]:
            for at in range(clauses.start[clause], clauses.start[clause + 1]):
                prefetch(clauses.value, _ahead(clauses, at) >> 1)
                prefetch(clauses.cost, _ahead(clauses, at) >> 1)
                prefetch(occurs, _ahead(clauses, at))
                literal = clauses.literal[at]
                if clauses.value[literal >> 1] == UNDECIDED and not occurs[literal ^ 1]:
                    price = max(_price(clauses, literal), 0.0)
                    if price < clauses.weight[clause]:
                        clauses.weight[clause] = price
                        clauses.repair[clause], clauses.level[clause] = literal, level


@helper
def _exclusive(clauses: Clauses, first: int, second: int) -> bool:
    """Whether the two clauses can never be violated together."""
    ours = clauses.literal[clauses.start[first] : clauses.start[first + 1]]
    theirs = clauses.literal[clauses.start[second] : clauses.start[second + 1]]
    found = False
    if len(ours) <= _SHORT and len(theirs) <= _SHORT:
        for literal in ours:
            for other in theirs:
                found |= literal == other ^ 1
    return found


def decide(clauses: Clauses) -> int:
    """Make false each literal that costs at least what it could ever save; count them."""
    saving = np.zeros(2 * len(clauses.value))
    only = np.full(len(saving), -1, np.int32)  # a literal's one clause so far, -2 after more
    return _decide(clauses, saving, only)


@in_place_kernel
def _decide(clauses: Clauses, saving: Floats, only: Ints) -> int:
    for clause in range(len(clauses.weight)):
        if clauses.alive[clause]:
            weight = clauses.weight[clause]
            for at in range(clauses.start[clause], clauses.start[clause + 1]):
                prefetch(saving, _ahead(clauses, at))
                prefetch(only, _ahead(clauses, at))
                literal = clauses.literal[at]
                earlier = only[literal]
                if earlier >= clause - 2 and earlier >= 0 and _exclusive(clauses, earlier, clause):
                    saving[literal] = max(saving[literal], weight)
                else:
                    saving[literal] += weight
                only[literal] = clause if earlier == -1 else -2
    decided = 0
    for literal in range(len(saving)):
        if clauses.value[literal >> 1] == UNDECIDED and _price(clauses, literal) >= saving[literal]:
            clauses.value[literal >> 1] = 1 - (literal & 1)
            decided += 1
    return decided


@in_place_kernel
def repair(clauses: Clauses, order: Ints, value: Ints) -> None:
    """Repair the violated clauses. Later levels go first: their prices include the earlier."""
    for clause in order:
        satisfied = False
        for literal in clauses.literal[clauses.start[clause] : clauses.start[clause + 1]]:
            satisfied |= value[literal >> 1] == literal & 1
        repair = clauses.repair[clause]
        if not satisfied and repair >= 0:
            value[repair >> 1] = repair & 1
