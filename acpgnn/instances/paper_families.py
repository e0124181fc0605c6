"""The paper's families. The order of the random draws defines each seed's instance: keep it."""

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from acpgnn.instances.assembly import binary_problem, incidence
from acpgnn.model.problem import Problem

_EDGES_PER_VERTEX = 3
_SETS_PER_ITEM = 4


def independent_set(size: int, rng: Generator) -> Problem:
    edges = incidence(_random_edges(size, rng), size)
    return binary_problem("is", rng.random(size), edges, -np.inf, 1, maximize=True)


def vertex_cover(size: int, rng: Generator) -> Problem:
    edges = incidence(_random_edges(size, rng), size)
    return binary_problem("mvc", rng.random(size), edges, 1, np.inf, maximize=False)


def max_cut(size: int, rng: Generator) -> Problem:
    """A side for each vertex, and for each edge `cut <= u + v` and `cut <= 2 - u - v`."""
    ends = incidence(_random_edges(size, rng), size)
    count = ends.shape[0]
    matrix = sp.hstack(
        [sp.kron(ends, [[-1], [1]], "csr"), sp.kron(sp.eye_array(count), [[1], [1]], "csr")], "csr"
    )
    cost = np.concatenate([np.zeros(size), rng.random(count)])
    return binary_problem("maxcut", cost, matrix, -np.inf, np.tile([0, 2], count), maximize=True)


def set_cover(size: int, rng: Generator) -> Problem:
    members = np.zeros((size, _SETS_PER_ITEM), np.int64)
    pending = np.arange(size)
    while len(pending):
        members[pending] = rng.integers(0, size, (len(pending), _SETS_PER_ITEM))
        ordered = np.sort(members[pending], axis=1)
        pending = pending[(ordered[:, 1:] == ordered[:, :-1]).any(axis=1)]
    return binary_problem(
        "sc", rng.random(size), incidence(members, size), 1, np.inf, maximize=False
    )


def allocation(size: int, rng: Generator) -> Problem:
    """A synthetic stand-in for the paper's private model: offers under stock and budget rows.

    Each customer takes at most two of 20 offers, each product has a stock, and five budgets
    hold a fifth of all offers each.
    """
    customers, products, budgets = max(1, size // 20), max(2, size // 100), 5
    offers = np.arange(size)
    price = rng.uniform(1, 10, size)
    value = price * rng.uniform(0.5, 1.5, size) + rng.random(size)

    def rows(group: np.ndarray, count: int, use: np.ndarray) -> sp.csr_array:
        return sp.csr_array((use, (group, offers)), shape=(count, size))

    stock = rows(rng.integers(0, products, size), products, rng.integers(1, 5, size))
    spending = rows(rng.integers(0, budgets, size), budgets, price)
    matrix = sp.vstack([rows(offers % customers, customers, np.ones(size)), stock, spending], "csr")
    capacity = np.concatenate(
        [np.full(customers, 2), np.ceil(0.08 * stock.sum(axis=1)), 0.08 * spending.sum(axis=1)]
    )
    return binary_problem("allocation", value, matrix, -np.inf, capacity, maximize=True)


def _random_edges(size: int, rng: Generator) -> np.ndarray:
    tails = rng.integers(0, size, _EDGES_PER_VERTEX * size)
    steps = rng.integers(1, size, len(tails))  # never zero, so no loops
    return np.column_stack([tails, (tails + steps) % size])
