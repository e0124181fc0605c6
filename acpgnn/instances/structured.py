"""Families whose rows are not clauses. `size` is about the number of variables.

The order of the random draws defines each seed's instance: keep it.
"""

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from acpgnn.instances.assembly import RowFamilies, nearest
from acpgnn.model.problem import Problem

_SITES_PER_CUSTOMER = 6
_ARCS_PER_NODE = 5


def auction(size: int, rng: Generator) -> Problem:
    """Bids on bundles of 2 to 8 goods, each of which is sold once at most."""
    goods = size // 2
    bundles = _memberships(rng.integers(2, 9, size), goods, rng)
    worth = rng.uniform(1, 100, goods) @ bundles
    price = worth * rng.uniform(0.7, 1.3, size) * bundles.sum(axis=0) ** 0.2
    return Problem(
        price, bundles, row_upper=1, upper=1, integrality=1, maximize=True, name="auction"
    )


def knapsacks(size: int, rng: Generator) -> Problem:
    """Each item draws on four resources, which hold 30% of their demand. Profit follows weight."""
    use = _memberships(np.full(size, 4), size // 4, rng)
    use.data = 1.0 * rng.integers(10, 101, use.nnz)
    profit = use.sum(axis=0) / 4 + rng.uniform(0, 50, size)
    stock = np.floor(0.3 * use.sum(axis=1))
    return Problem(
        profit, use, row_upper=stock, upper=1, integrality=1, maximize=True, name="knapsacks"
    )


def facility(size: int, rng: Generator) -> Problem:
    """One of its six nearest sites serves a customer whole, if open; or else a penalty is paid."""
    site_count = max(8, size // 29)
    customer_count = 4 * site_count
    sites, customers = rng.random((site_count, 2)), rng.random((customer_count, 2))
    distance, site = nearest(sites, customers, _SITES_PER_CUSTOMER)
    demand, capacity = rng.integers(5, 36, customer_count), rng.integers(100, 300, site_count)
    opening = rng.uniform(0, 90, site_count) + rng.uniform(100, 110, site_count) * np.sqrt(capacity)

    site, index, each_site = site.ravel(), np.arange(site.size), np.arange(site_count)
    customer, serves = index // _SITES_PER_CUSTOMER, site_count + index
    everyone = np.arange(customer_count)
    rows = RowFamilies()
    rows.add(customer_count, 1, 1, (customer, serves, 1), (everyone, serves[-1] + 1 + everyone, 1))
    rows.add(
        site_count, -np.inf, 0, (site, serves, demand[customer]), (each_site, each_site, -capacity)
    )
    rows.add(len(index), -np.inf, 0, (index, serves, 1), (index, site, -1))
    transport = 2 * np.sqrt(site_count) * distance.ravel() * demand[customer]
    return rows.problem("facility", np.concatenate([opening, transport, 40 * demand]), 1, 1)


def network(size: int, rng: Generator) -> Problem:
    """Fixed-charge flow into each node from its five nearest. Unmet demand pays a penalty."""
    count = max(20, size // 11)
    points = rng.random((count, 2))
    distance, tail = (each[:, 1:].ravel() for each in nearest(points, points, 1 + _ARCS_PER_NODE))
    is_source = rng.random(count) < 0.04
    demand = rng.integers(1, 21, count) * (rng.random(count) < 0.5) * ~is_source
    capacity, length = rng.integers(60, 200, len(tail)), np.sqrt(count) * distance
    opening = rng.uniform(80, 160, len(tail)) * length

    arcs, nodes = np.arange(len(tail)), np.arange(count)
    flow, unmet = len(arcs) + arcs, 2 * len(arcs) + nodes
    rows = RowFamilies()
    balance = (arcs // _ARCS_PER_NODE, flow, 1), (tail, flow, -1), (nodes, unmet, 1)
    rows.add(count, np.where(is_source, -200, demand), demand, *balance)
    rows.add(len(arcs), -np.inf, 0, (arcs, flow, 1), (arcs, arcs, -capacity))
    cost = np.concatenate([opening, length, np.full(count, 60)])
    upper = np.concatenate([np.ones(len(arcs)), capacity, demand])
    return rows.problem("network", cost, upper, np.arange(len(cost)) < len(arcs))


def _memberships(draws: np.ndarray, rows: int, rng: Generator) -> sp.csr_array:
    """Column j has a one in `draws[j]` random rows, less any that it drew twice."""
    starts = np.concatenate([[0], np.cumsum(draws)])
    entries = (np.ones(starts[-1]), rng.integers(0, rows, starts[-1]), starts)
    matrix = sp.csc_array(entries, shape=(rows, len(draws))).tocsr()
    matrix.sum_duplicates()
    matrix.data[:] = 1
    return matrix
