"""Min-sum message passing on the clauses, reinforced until every variable has taken a side."""

import numpy as np

from acpgnn.kernels.annealing.core import ClauseCore, open_literals
from acpgnn.kernels.annealing.sweeps import quench
from acpgnn.kernels.compiled import kernel
from acpgnn.kernels.steps import Steps
from acpgnn.model.arrays import Floats, Ints, Singles

# Beliefs are in mean clause weights.
_NOISE = 0.005  # breaks ties, and makes runs differ for crossover
_SURE = 0.12  # a stronger belief is reinforced no faster
_REINFORCEMENT = 12.0  # its rate at the end of a run, per whole run


def pass_messages(clause_core: ClauseCore, steps: Steps, seed: int) -> Floats:
    """Solve afresh, and return values for the core's columns."""
    clauses = clause_core.clauses
    owner, literal = open_literals(clauses)
    length = np.bincount(owner, minlength=len(clauses.weight))
    start = np.concatenate([[0], np.cumsum(length[length > 0])]).astype(np.int32)
    unit = clauses.weight[length > 0].mean() if len(literal) else 1.0
    weight = (clauses.weight[length > 0] / unit).astype(np.float32)
    noise = _NOISE * np.random.default_rng(seed).standard_normal(len(clause_core.core))
    belief = (clauses.cost[clause_core.core] / unit + noise).astype(np.float32)
    message = np.zeros(len(literal), np.float32)
    before = 0.0
    for progress, _ in steps(1):
        belief += _REINFORCEMENT * (progress**2 - before**2) / 2 * np.clip(belief, -_SURE, _SURE)
        _sweep(start, literal, weight, message, belief)
        before = progress
    return quench(clause_core, (belief < 0).astype(np.uint8))


@kernel
def _sweep(start: Ints, literal: Ints, weight: Singles, message: Singles, belief: Singles) -> None:
    """Each clause offers each literal what it would cost to do without that literal.

    That is its weight, or the price of its cheapest other literal. A variable's belief is its cost
    at 1 less that at 0, net of all the offers.
    """
    index, zero = np.uint64, np.float32(0)
    for clause in range(len(weight)):
        entries = range(index(start[clause]), index(start[clause + 1]))
        least = second = weight[clause]
        for at in entries:
            sign = np.float32(2 * (literal[at] & 1) - 1)
            price = sign * belief[index(literal[at] >> 1)] + message[at]
            least, second = min(least, price), min(second, max(least, price))
        for at in entries:
            variable, sign = index(literal[at] >> 1), np.float32(2 * (literal[at] & 1) - 1)
            price = sign * belief[variable] + message[at]
            offer = max(second if price == least else least, zero)
            belief[variable] -= sign * (offer - message[at])
            message[at] = offer
