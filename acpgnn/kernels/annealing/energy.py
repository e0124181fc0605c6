"""The clauses that are still open, as 32-bit costs over the undecided variables."""

from typing import NamedTuple

import numpy as np

from acpgnn.kernels.annealing.clauses import UNDECIDED, Clauses
from acpgnn.kernels.compiled import in_place_kernel, prefetch
from acpgnn.model.arrays import Floats, Ints

_AHEAD = 48


class Energy(NamedTuple):
    """Costs in integer units, so that incremental updates never drift.

    Clauses of two literals are couplings between variables; longer ones are kept as clauses.
    """

    field: Ints
    pair_start: Ints
    pair: Ints  # neighbour, coupling, neighbour, coupling, ...
    member_start: Ints
    member: Ints  # for each variable, 2 * clause + the value that satisfies it
    clause_start: Ints
    literal: Ints
    weight: Ints


def energy_of(clauses: Clauses) -> tuple[Energy, float]:
    """With the mean clause weight, in the energy's units."""
    undecided = clauses.value == UNDECIDED
    number = np.where(undecided, np.cumsum(undecided, dtype=np.int32) - 1, np.int32(-1))
    cost = clauses.cost[undecided]
    start, literal = np.zeros(len(clauses.weight) + 1, np.int32), np.empty_like(clauses.literal)
    weight, reach = np.empty(len(clauses.weight)), np.abs(cost)
    pair_start, member_start = (np.zeros(len(cost) + 2, np.int32) for _ in range(2))
    count = _renumber(clauses, number, start, literal, weight)
    start, literal, weight = start[: count + 1], literal[: start[count]], weight[:count]
    _count(start, literal, weight, reach, pair_start, member_start)
    for starts in (pair_start, member_start):
        np.cumsum(starts, out=starts)

    mean = float(weight.mean()) if count else 0.0
    scale = min(2**16 / max(mean, 1e-30), 2**30 / max(reach.max(initial=0), 1e-30))
    long = int(np.count_nonzero(np.diff(start) > 2))
    sizes = (2 * pair_start[-1], member_start[-1], long + 1, member_start[-1], long)
    pair, member, *rest = (np.zeros(size, np.int32) for size in sizes)
    field = np.rint(cost * scale).astype(np.int32)
    energy = Energy(field, pair_start, pair, member_start, member, *rest)
    _fill(start, literal, np.rint(weight * scale).astype(np.int32), energy)
    return energy._replace(pair_start=pair_start[:-1], member_start=member_start[:-1]), mean * scale


@in_place_kernel
def _renumber(clauses: Clauses, number: Ints, start: Ints, literal: Ints, weight: Floats) -> int:
    count = 0
    for clause in range(len(clauses.weight)):
        if clauses.alive[clause]:
            end = start[count]
            for at in range(clauses.start[clause], clauses.start[clause + 1]):
                prefetch(number, clauses.literal[min(at + _AHEAD, len(literal) - 1)] >> 1)
                variable = number[clauses.literal[at] >> 1]
                if variable >= 0:
                    literal[end] = 2 * variable + (clauses.literal[at] & 1)
                    end += 1
            weight[count], start[count + 1] = clauses.weight[clause], end
            count += 1
    return count


@in_place_kernel
def _count(
    start: Ints, literal: Ints, weight: Floats, reach: Floats, pair_start: Ints, member_start: Ints
) -> None:
    """Counts go two places on: summed, they are then cursors that `_fill` leaves as the starts.

    Successive clauses on one pair, as the two rows of a cut edge, share one coupling.
    """
    last = (-1, -1)
    for clause in range(len(weight)):
        begin, end = start[clause], start[clause + 1]
        ends = (int(literal[begin] >> 1), int(literal[end - 1] >> 1))
        for at in range(begin, end):
            reach[literal[at] >> 1] += 2 * weight[clause]
            if end - begin > 2:
                member_start[(literal[at] >> 1) + 2] += 1
            elif ends != last:
                pair_start[(literal[at] >> 1) + 2] += 1
        last = ends if end - begin == 2 else (-1, -1)


@in_place_kernel
def _fill(start: Ints, literal: Ints, weight: Ints, energy: Energy) -> None:
    last, long = (-1, -1), 0
    for clause in range(len(weight)):
        begin, end = start[clause], start[clause + 1]
        ends = (int(literal[begin] >> 1), int(literal[end - 1] >> 1))
        for at in range(begin, end):
            variable, wanted = literal[at] >> 1, literal[at] & 1
            if end - begin > 2:
                energy.member[energy.member_start[variable + 1]] = 2 * long + wanted
                energy.member_start[variable + 1] += 1
                energy.literal[energy.clause_start[long] + at - begin] = literal[at]
                continue
            # A literal is false by x if it wants 0 and by 1 - x if it wants 1: multiply out.
            other = literal[begin + end - 1 - at]
            slope = weight[clause] * (1 - 2 * wanted)
            energy.field[variable] += slope * (other & 1)
            energy.pair_start[variable + 1] += ends != last
            slot = 2 * (energy.pair_start[variable + 1] - 1)
            energy.pair[slot] = other >> 1
            energy.pair[slot + 1] += slope * (1 - 2 * (other & 1))
        if end - begin > 2:
            energy.weight[long] = weight[clause]
            energy.clause_start[long + 1] = energy.clause_start[long] + end - begin
            long += 1
        last = ends if end - begin == 2 else (-1, -1)
