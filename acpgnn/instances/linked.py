"""Families of many units that are tied by a few tight rows, as planners' models are.

All constraints are hard, so doing nothing is no solution. `size` is about the number of variables.
The order of the draws defines each seed's instance.
"""

import numpy as np
from numpy.random import Generator

from acpgnn.instances.assembly import RowFamilies, nearest, numbered
from acpgnn.model.problem import Problem


def roster(size: int, rng: Generator) -> Problem:
    """Nurses work blocks of days under their contracts, and each shift needs enough of them.

    The needs are those of a hidden roster, less a few, so a solution exists.
    """
    shifts, longest_run = 6, 5
    days = 7 * max(1, round((size / shifts) ** 0.5 / 7))
    nurses = max(2, size // (days * (shifts + 1)))
    run = rng.integers(3, longest_run + 1, (nurses, 1))
    clock = np.arange(days) + rng.integers(0, 8, (nurses, 1))
    is_on, block = clock % (run + 2) < run, clock // (run + 2)
    hidden = np.take_along_axis(rng.integers(0, shifts, (nurses, days + 8)), block, 1)
    hours = rng.integers(6, 13, shifts)
    contract = (hours[hidden] * is_on).sum(1)
    cell = np.arange(days) * shifts + hidden
    staffed = np.bincount(cell[is_on], minlength=days * shifts)
    need = staffed - rng.binomial(staffed, 0.03)

    takes, works = numbered((nurses, days, shifts), (nurses, days))
    day, nurse, rows = works - works.min(), np.arange(nurses)[:, None], RowFamilies()
    rows.add(day.size, 0, 0, (day[..., None], takes, 1), (day, works, -1))

    def each_span(length: int, upper: int, *terms: tuple[int, np.ndarray, int]) -> None:
        """A row for each nurse and each span of days. A term has its day within the span."""
        count = days - length + 1
        row = (nurse * count + np.arange(count))[..., None]
        placed = ((row, np.atleast_3d(x)[:, at : at + count], factor) for at, x, factor in terms)
        rows.add(row.size, -np.inf, upper, *placed)

    each_span(longest_run + 1, longest_run, *((at, works, 1) for at in range(longest_run + 1)))
    each_span(3, 0, (0, works, -1), (1, works, 1), (2, works, -1))  # no single day on
    each_span(3, 1, (0, works, 1), (1, works, -1), (2, works, 1))  # no single day off
    for late in (shifts // 2, shifts - 1):  # no earlier shift on the day after a late one
        each_span(2, 1, (0, takes[..., late:], 1), (1, takes[..., :late], 1))
    rows.add(nurses, contract - 8, contract + 8, (nurse[..., None], takes, hours))
    rows.add(len(need), need, np.inf, (np.arange(len(need)).reshape(days, shifts), takes, 1))
    dislike = rng.integers(0, 6, (nurses, 1, shifts)) + rng.integers(0, 10, takes.shape)
    return rows.problem("", np.append(dislike, np.zeros(works.size)), 1, 1)


def lots(size: int, rng: Generator) -> Problem:
    """Lot sizing over a year. Items share machines, where set-ups take time, and one warehouse."""
    weeks, sharing = 52, min(20, max(1, size // 156))
    machines = max(1, size // (3 * weeks * sharing))
    items = machines * sharing
    demand = rng.integers(10, 200, (items, weeks)) * (rng.random((items, weeks)) < 0.8)
    setup_time, machine = rng.integers(10, 60, (items, 1)), np.arange(items)[:, None] // sharing
    # Making each week's demand in that week fits, once enough of it has moved to earlier weeks.
    load = (demand + setup_time).reshape(machines, sharing, weeks).sum(1)
    capacity = np.ceil((load.cumsum(1) / np.arange(1, weeks + 1)).max(1, keepdims=True))
    over = (load - capacity).cumsum(1)
    ahead = np.maximum.accumulate(over[:, ::-1], axis=1)[:, ::-1] - over
    room = np.maximum(ahead.sum(0), np.ceil(0.5 * demand.sum() / weeks))

    setup, made, kept = numbered(*[(items, weeks)] * 3)
    week, rows = np.arange(weeks), RowFamilies()
    balance = (setup, made, 1), (setup, kept, -1), (setup[:, 1:], kept[:, :-1], 1)
    rows.add(setup.size, demand.ravel(), demand.ravel(), *balance)
    to_come = demand[:, ::-1].cumsum(1)[:, ::-1]
    rows.add(setup.size, -np.inf, 0, (setup, made, 1), (setup, setup, -1 - to_come))
    slot, limit = machine * weeks + week, capacity.repeat(weeks)
    rows.add(len(limit), -np.inf, limit, (slot, made, 1), (slot, setup, setup_time))
    rows.add(weeks, -np.inf, room, (week, kept, 1))
    charge, holding = rng.uniform(150, 1200, items), rng.uniform(0.8, 4, items)
    cost = np.concatenate([charge.repeat(weeks), np.zeros(made.size), holding.repeat(weeks)])
    is_setup = np.arange(len(cost)) < setup.size
    return rows.problem("", cost, np.where(is_setup, 1, np.inf), is_setup)


def agents(size: int, rng: Generator) -> Problem:
    """Generalised assignment. Any agent can do any job, and the slower one is the cheaper."""
    count = max(2, round((size / 25) ** 0.5))
    (given,) = numbered((count, size // count))
    hours, rows = rng.integers(1, 100, given.shape), RowFamilies()
    rows.add(given.shape[1], 1, 1, (np.arange(given.shape[1]), given, 1))
    capacity = np.ceil(0.75 * hours.sum(1) / count) + 99 * (given.shape[1] < 10 * count)
    rows.add(count, -np.inf, capacity, (np.arange(count)[:, None], given, hours))
    return rows.problem("", (120 - hours + rng.integers(-12, 13, given.shape)).ravel(), 1, 1)


def sites(size: int, rng: Generator) -> Problem:
    """Capacitated facility location, in which any site may serve a share of any customer."""
    count = max(3, round(size**0.5))
    demand, capacity = rng.uniform(5, 40, count), rng.uniform(15, 150, count)
    capacity *= 4 * demand.sum() / capacity.sum()
    places, customers = rng.random((2, count, 2)) * count**0.5
    distance = np.hypot(*(places[:, None] - customers).transpose(2, 0, 1))
    is_open, share = numbered((count,), (count, count))
    pair, rows = share - count, RowFamilies()
    rows.add(count, 1, 1, (is_open, share, 1))
    rows.add(count, -np.inf, 0, (is_open[:, None], share, demand), (is_open, is_open, -capacity))
    rows.add(pair.size, -np.inf, 0, (pair, share, 1), (pair, is_open[:, None], -1))
    cost = np.append(rng.uniform(85, 115, count) * capacity**0.5, 3 * distance * demand)
    return rows.problem("", cost, 1, np.arange(len(cost)) < count)


def design(size: int, rng: Generator) -> Problem:
    """Network design. An arc has a fixed charge, and a capacity that all goods share."""
    nodes = max(6, round((size / 14) ** 0.5))
    goods, places, node = 2 * nodes, rng.random((nodes, 2)), np.arange(nodes)
    ring = np.lexsort((places[:, 0], (places[:, 1] * nodes**0.5 / 2).astype(int)))
    is_near = np.zeros((nodes, nodes), bool)
    is_near[node[:, None], nearest(places, places, 6)[1][:, 1:]] = True
    on_ring = np.zeros_like(is_near)
    on_ring[ring, np.roll(ring, 1)] = True
    tail, head = np.nonzero(is_near | is_near.T | on_ring | on_ring.T)
    length = np.hypot(*(places[tail] - places[head]).T) * nodes**0.5
    amount, source = rng.integers(4, 30, goods), rng.integers(0, nodes, goods)
    sink = (source + rng.integers(1, nodes, goods)) % nodes
    supply = amount[:, None] * ((node == source[:, None]) * 1 - (node == sink[:, None]))
    capacity = np.ceil(rng.uniform(12, 30, len(tail)) * nodes**0.5)

    is_open, flow = numbered((len(tail),), (goods, len(tail)))
    first, rows = nodes * np.arange(goods)[:, None], RowFamilies()
    sides = supply.ravel()
    rows.add(len(sides), sides, sides, (first + tail, flow, 1), (first + head, flow, -1))
    rows.add(len(tail), -np.inf, 0, (is_open, flow, 1), (is_open, is_open, -capacity))
    cost = np.append(rng.uniform(120, 320, len(tail)) * length, np.tile(length, goods))
    upper = np.append(np.ones(len(tail)), amount.repeat(len(tail)))
    return rows.problem("", cost, upper, np.arange(len(cost)) < len(tail))


def colouring(size: int, rng: Generator) -> Problem:
    """As few of 16 colours as will do, on a random graph of mean degree 16."""
    colours = 16
    vertices = max(3, size // colours)
    first = rng.integers(0, vertices, (8 * vertices, 1))
    second = (first + rng.integers(1, vertices, first.shape)) % vertices
    used, has = numbered((colours,), (vertices, colours))
    clash, rows = np.arange(first.size * colours).reshape(-1, colours), RowFamilies()
    rows.add(vertices, 1, 1, (np.arange(vertices)[:, None], has, 1))
    ends = (clash, has[first[:, 0]], 1), (clash, has[second[:, 0]], 1)
    rows.add(clash.size, -np.inf, 0, *ends, (clash, used, -1))
    return rows.problem("", np.append(np.ones(colours), np.zeros(has.size)), 1, 1)
