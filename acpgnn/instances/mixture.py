"""Families to train on. Each seed draws its own shape: degrees, tightness, costs, locality.

`size` is about the number of variables. The order of the draws defines each seed's instance.
"""

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

from acpgnn.instances.assembly import RowFamilies, nearest
from acpgnn.instances.draws import between, choices_among, log_uniform, scatter
from acpgnn.model.arrays import Floats
from acpgnn.model.problem import Problem


def packing(size: int, rng: Generator) -> Problem:
    """At-most-one, at-most-few or knapsack rows."""
    use, most, weighted = _usage(size, rng)
    if weighted:
        room = np.floor(rng.uniform(0.15, 0.6) * most * use.sum(axis=1))
    else:
        room = rng.integers(1, 1 + int(rng.choice([1, 1, 1, 3])) * most, use.shape[0])
    return Problem(_worth(use, rng), use, row_upper=room, upper=most, integrality=1, maximize=True)


def covering(size: int, rng: Generator) -> Problem:
    """Each row is covered once, a few times, or to a part of its total weight."""
    use, most, weighted = _usage(size, rng)
    total = most * use.sum(axis=1)
    if weighted:
        need = np.floor(rng.uniform(0.15, 0.6) * total)
    else:
        need = np.minimum(rng.integers(1, 1 + int(rng.choice([1, 1, 3])) * most, len(total)), total)
    return Problem(_worth(use, rng), use, row_lower=need, upper=most, integrality=1)


def assignment(size: int, rng: Generator) -> Problem:
    """Each job goes to one of a few agents of limited capacity, or is left at a price."""
    options, jobs_per_agent = between(3, 9, rng), log_uniform(2, 12, rng)
    jobs = max(2, size // options)
    agents = max(options, int(jobs / jobs_per_agent))
    agent = choices_among(jobs, agents, options, rng).ravel()
    index = np.arange(len(agent))
    job = index // options
    weight = 1.0 * rng.integers(between(1, 30, rng), 51, len(index))
    if rng.random() < 0.4:
        weight = weight[job * options]  # the same for every agent
    fair_share = np.bincount(agent, weight, agents) / options
    capacity = np.ceil(rng.uniform(0.7, 1.3) * (fair_share + fair_share.mean()) / 2)
    cost = rng.uniform(10, 50, len(index)) + rng.uniform(-1, 1) * weight
    cost += max(0, 5 - cost.min())
    penalty = np.full(jobs, rng.uniform(1.2, 5) * cost.max())

    rows, everyone = RowFamilies(), np.arange(jobs)
    rows.add(agents, -np.inf, capacity, (agent, index, weight))
    if rng.random() < 0.4:  # the same, written as a profit
        rows.add(jobs, -np.inf, 1, (job, index, 1))
        return rows.problem("", cost - penalty[job], 1, 1)
    rows.add(jobs, 1, 1, (job, index, 1), (everyone, len(index) + everyone, 1))
    return rows.problem("", np.concatenate([cost, penalty]), 1, 1)


def fixed_charge(size: int, rng: Generator) -> Problem:
    """Sites that cost something to open serve customers, whole or in parts."""
    options, customers_per_site = between(4, 9, rng), log_uniform(2.5, 7, rng)
    site_count = max(options, int(size / (1 + customers_per_site * (options + 1))))
    count = int(customers_per_site * site_count)
    distance, site = nearest(rng.random((site_count, 2)), rng.random((count, 2)), options)
    distance, site = np.sqrt(site_count) * distance.ravel(), site.ravel()
    if rng.random() < 0.12:
        site = choices_among(count, site_count, options, rng, local=False).ravel()
    demand = rng.integers(between(1, 12, rng), 36, count)
    usual = log_uniform(1.6, 4, rng) * customers_per_site * demand.mean()
    spread = rng.uniform(0.25, 0.6)
    capacity = np.ceil(usual * rng.uniform(1 - spread, 1 + spread, site_count))
    opening = (capacity / usual) ** rng.uniform(0.2, 0.8) * scatter(site_count, 0.3, rng)
    opening *= log_uniform(3, 14, rng) * usual
    penalty = rng.uniform(3, 7) * opening.mean() / usual + 8

    index, everyone, sites = np.arange(len(site)), np.arange(count), np.arange(site_count)
    customer, serves = index // options, site_count + index
    limited, equalities_or_continuous = ((True, True), (True, False), (False, True))[
        rng.choice(3, p=[0.8, 0.1, 0.1])
    ]
    rows = RowFamilies()
    rows.add(count, 1, 1, (customer, serves, 1), (everyone, serves[-1] + 1 + everyone, 1))
    if limited:
        load = (site, serves, demand[customer]), (sites, sites, -capacity)
        rows.add(site_count, -np.inf, 0, *load)
    if equalities_or_continuous:
        rows.add(len(index), -np.inf, 0, (index, serves, 1), (index, site, -1))
    transport = log_uniform(1.2, 4, rng) * distance * demand[customer]
    cost = np.concatenate([opening, transport, penalty * demand])
    return rows.problem("", cost, 1, (np.arange(len(cost)) < site_count) | (rng.random() < 0.8))


def flow(size: int, rng: Generator) -> Problem:
    """Flow over arcs that cost something to open: in the plane, or through time as lot sizing."""
    return _lot_sizing(size, rng) if rng.random() < 0.15 else _plane_flow(size, rng)


def _plane_flow(size: int, rng: Generator) -> Problem:
    degree = between(4, 7, rng)
    count = max(12, size // (2 * degree + 1))
    points = rng.random((count, 2))
    distance, tail = (each[:, 1:].ravel() for each in nearest(points, points, 1 + degree))
    sources, takers = log_uniform(0.025, 0.09, rng), rng.uniform(0.3, 0.8)
    is_source = rng.permutation(count) < max(1, round(sources * count))
    demand = rng.integers(1, 21, count) * (rng.random(count) < takers) * ~is_source
    supply = np.ceil(rng.uniform(1.1, 2.5) * demand.sum() / is_source.sum())
    capacity = np.ceil(supply * log_uniform(0.4, 1.1, rng) * rng.uniform(0.45, 1.55, len(tail)))
    length, charge = np.sqrt(count) * distance, log_uniform(50, 220, rng)
    opening = charge * length * scatter(len(tail), 0.5, rng)

    arcs, nodes = np.arange(len(tail)), np.arange(count)
    flows, unmet = len(arcs) + arcs, 2 * len(arcs) + nodes
    rows = RowFamilies()
    balance = (arcs // degree, flows, 1), (tail, flows, -1), (nodes, unmet, 1)
    rows.add(count, np.where(is_source, -supply, demand), demand, *balance)
    rows.add(len(arcs), -np.inf, 0, (arcs, flows, 1), (arcs, arcs, -capacity))
    cost = np.concatenate([opening, length, np.full(count, log_uniform(0.3, 1, rng) * charge)])
    upper = np.concatenate([np.ones(len(arcs)), capacity, demand])
    return rows.problem("", cost, upper, np.arange(len(cost)) < len(arcs))


def _lot_sizing(size: int, rng: Generator) -> Problem:
    periods, items = between(8, 21, rng), between(3, 9, rng)
    count = max(1, size // (4 * periods * items)) * items * periods
    cell = np.arange(count)  # by machine, item and period
    period, item = cell % periods, cell // periods
    demand = rng.integers(20, 120, count) * (rng.random(count) < 0.8)
    to_come = np.cumsum(demand.reshape(-1, periods)[:, ::-1], axis=1)[:, ::-1].ravel()
    capacity = np.ceil(rng.uniform(1.2, 2) * items * demand.mean())
    setup = log_uniform(100, 700, rng) * scatter(count // periods, 0.7, rng)[item]
    holding = scatter(count // periods, 0.6, rng)[item]

    made, kept, lost, later = count + cell, 2 * count + cell, 3 * count + cell, cell[period > 0]
    rows = RowFamilies()
    balance = (cell, made, 1), (cell, kept, -1), (cell, lost, 1), (later, kept[later] - 1, 1)
    rows.add(count, demand, demand, *balance)
    rows.add(count, -np.inf, 0, (cell, made, 1), (cell, cell, -np.minimum(to_come, capacity)))
    rows.add(count // items, -np.inf, capacity, (item // items * periods + period, made, 1))
    cost = np.concatenate([setup, np.zeros(count), holding, np.full(count, 30)])
    upper = np.concatenate([np.ones(count), np.full(2 * count, np.inf), demand])
    return rows.problem("", cost, upper, np.arange(len(cost)) < count)


def _usage(size: int, rng: Generator) -> tuple[sp.csr_array, int, bool]:
    """A matrix, the columns' upper bound, and whether the entries differ from one."""
    weighted, most = rng.random() < 0.45, between(2, 5, rng) if rng.random() < 0.1 else 1
    degree = between(2, 7, rng)
    if not weighted and rng.random() < 0.35:  # rows of equal length, as a graph's edges are
        length = int(rng.choice([2, 2, 3, 4]))
        column = choices_among(degree * size // length, size, length, rng).ravel()
        row = np.arange(len(column)) // length
    else:
        rows = max(2 * degree, int(degree * size / log_uniform(4, 30, rng)))
        varies = rng.random() < 0.5
        choices = choices_among(size, rows, 2 * degree - 1 if varies else degree, rng)
        taken = rng.integers(min(2, degree), 2 * degree, size) if varies else np.full(size, degree)
        column, place = np.nonzero(np.arange(choices.shape[1]) < taken[:, None])
        row = choices[column, place]
    use = sp.csr_array((np.ones(len(row)), (row, column)), shape=(row.max() + 1, size))
    use.data[:] = rng.integers(between(1, 40, rng), 101, use.nnz) if weighted else 1
    return use[np.diff(use.indptr) > 0], most, weighted


def _worth(use: sp.csr_array, rng: Generator) -> Floats:
    """From unrelated to the rows that a column uses, to nearly their price."""
    count = use.shape[1]
    price = scatter(use.shape[0], 1.0, rng) @ use + 1e-3
    price = (price / price.mean()) ** rng.uniform(0.8, 1.25) * scatter(count, 0.35, rng)
    correlation = rng.choice([0.0, rng.uniform(0.3, 1), 1.0])
    worth: Floats = 50 * (correlation * price + (1 - correlation) * rng.uniform(0, 2, count))
    return worth
