"""Random families of the kinds that planners solve. Each seed draws its own shape.

`size` is about the number of variables. What cannot be served pays a penalty, so doing nothing is a
solution. The order of the draws defines each seed's instance.
"""

import numpy as np
from numpy.random import Generator

from acpgnn.instances.assembly import RowFamilies, nearest, numbered
from acpgnn.instances.draws import between, choices_among, log_uniform, scatter
from acpgnn.model.problem import Problem


def lot_sizing(size: int, rng: Generator) -> Problem:
    """Items share machines, on which a set-up costs time and money. Some are parts of others."""
    periods, options, sharing = between(6, 17, rng), between(1, 3, rng), between(3, 9, rng)
    items = max(2, size // (periods * (2 * options + 2)))
    machines = max(options, items // sharing)
    machine = choices_among(items, machines, options, rng, local=True)[:, :, None]
    demand = rng.integers(10, 120, (items, periods)) * (rng.random((items, periods)) < 0.8)
    parts = np.arange(1, items, 2)[: int(rng.choice([0, 0.4]) * items)]  # each of the item before
    need = demand.copy()
    need[parts] += demand[parts - 1]
    setup_time = log_uniform(3, 40, rng) * scatter(items, 0.8, rng)[:, None, None]
    load = np.repeat(need.mean(1) + setup_time.ravel() / 2, options) / options
    capacity = np.ceil(rng.uniform(1.05, 1.6) * np.bincount(machine.ravel(), load, machines)) + 60
    to_come = np.cumsum(need[:, ::-1], axis=1)[:, None, ::-1]

    setup, made, kept, lost = numbered(*[(items, options, periods)] * 2, *[(items, periods)] * 2)
    cell, rows = kept - kept.min(), RowFamilies()
    rows.add(
        cell.size, demand.ravel(), demand.ravel(), (cell[:, None], made, 1), (cell, kept, -1),
        (cell[:, 1:], kept[:, :-1], 1), (cell, lost, 1), (cell[parts, None], made[parts - 1], -1),
    )  # fmt: skip
    most = np.minimum(to_come, capacity[machine]) + 1
    rows.add(setup.size, -np.inf, 0, (setup, made, 1), (setup, setup, -most))
    slot = machine * periods + np.arange(periods)
    limit = np.repeat(capacity, periods)
    rows.add(len(limit), -np.inf, limit, (slot, made, 1), (slot, setup, np.round(setup_time)))
    charge = log_uniform(80, 700, rng) * scatter(items * options, 0.7, rng)
    holding = np.repeat(scatter(items, 0.6, rng), periods)
    making, losing = np.repeat(rng.random(len(charge)), periods), np.full(lost.size, 30)
    cost = np.concatenate([np.repeat(charge, periods), making, holding, losing])
    upper = np.concatenate([np.ones(setup.size), np.full(made.size + kept.size, np.inf), *demand])
    return rows.problem("", cost, upper, np.arange(len(cost)) < setup.size)


def partitioning(size: int, rng: Generator) -> Problem:
    """Each task is in exactly one chosen duty of nearby tasks, or is done alone at a high price."""
    longest, duties_per_task = between(3, 9, rng), log_uniform(4, 25, rng)
    tasks = max(longest + 1, int(size / (1 + duties_per_task)))
    duties, reach = int(duties_per_task * tasks), min(tasks, int(longest * rng.uniform(1.5, 3.5)))
    places = rng.random((tasks, 2)) * [1, rng.choice([1, 1 / tasks])]  # in a plane, or in time
    near = nearest(places, places, reach)[1][rng.integers(tasks, size=duties)]
    lengths = rng.integers(2, longest + 1, duties)
    duty, place = np.nonzero(np.arange(longest) < lengths[:, None])
    task = rng.permuted(near, axis=1)[duty, place]
    work = scatter(tasks, 0.9, rng)
    cost = rng.uniform(0.3, 2) + np.bincount(duty, work[task]) ** rng.uniform(0.7, 1.1)
    cost = 100 * cost * scatter(duties, 0.5, rng)
    alone, rows = np.arange(tasks), RowFamilies()
    rows.add(tasks, 1, 1, (task, duty, 1), (alone, duties + alone, 1))
    penalty = rng.uniform(1.5, 4) * np.mean(cost / lengths) * (1 + work) / 2
    return rows.problem("", np.round(np.concatenate([cost, penalty])), 1, 1)


def bin_packing(size: int, rng: Generator) -> Problem:
    """Items of up to three dimensions go into a few bins each. Some pairs may not share one."""
    options, per_bin, dimensions = between(4, 10, rng), rng.uniform(2, 6), between(1, 4, rng)
    items = max(4, size // (options + 2))
    bins = max(options, int(rng.uniform(1.3, 1.8) * items / per_bin))
    chosen = choices_among(items, bins, options, rng, local=rng.random() < 0.8)
    weight = np.ceil(100 / per_bin * rng.uniform(0.3, 1.7, (dimensions, items, 1)))
    capacity = np.round(100 * scatter(bins, 0.4, rng))

    used, put, left = numbered((bins,), (items, options), (items,))
    item, rows = np.arange(items), RowFamilies()
    rows.add(items, 1, 1, (item[:, None], put, 1), (item, left, 1))
    for each in weight:
        rows.add(bins, -np.inf, 0, (chosen, put, each), (used, used, -capacity))
    order = np.argsort(chosen.ravel() + rng.random(put.size))
    pairs = np.stack([order[:-1], order[1:]], 1)
    first, second = chosen.ravel()[pairs.T]
    clash = (first == second) & (rng.random(len(pairs)) < rng.choice([0, 0.3]))
    row = np.arange(clash.sum())
    rows.add(len(row), -np.inf, 0, (row[:, None], bins + pairs[clash], 1), (row, first[clash], -1))
    opening, handling = capacity * scatter(bins, 0.2, rng), log_uniform(0.5, 10, rng)
    cost = np.concatenate([opening, handling * rng.random(put.size), np.full(items, 250)])
    return rows.problem("", cost, 1, 1)


def timetable(size: int, rng: Generator) -> Problem:
    """Lessons get slots. A group has one at a time and few a day, and a building has few rooms."""
    days, hours, memberships = between(3, 6, rng), between(3, 7, rng), between(2, 4, rng)
    slots = days * hours
    options = min(slots, between(6, 15, rng))
    lessons = max(4, size // (options + 2))
    groups = max(memberships, int(memberships * lessons / (rng.uniform(0.55, 0.85) * slots)))
    buildings, places = max(1, lessons // (between(2, 6, rng) * slots)), rng.random((lessons, 2))
    near = nearest(places[:groups], places, min(groups, 2 * memberships))[1]
    group = rng.permuted(near, axis=1)[:, :memberships, None]
    building = nearest(places[-buildings:], places, 1)[1]
    slot = choices_among(lessons, slots, options, rng, local=False)

    held, dropped, excess = numbered((lessons, options), (lessons,), (groups * days,))
    lesson, day, rows = np.arange(lessons), excess - excess.min(), RowFamilies()
    rows.add(lessons, 1, 1, (lesson[:, None], held, 1), (lesson, dropped, 1))
    rows.add(groups * slots, -np.inf, 1, (group * slots + slot[:, None], held[:, None], 1))
    rooms = np.ceil(rng.uniform(1, 1.3) * np.bincount(building.ravel(), None, buildings) / slots)
    rows.add(
        buildings * slots, -np.inf, np.repeat(rooms, slots), (building * slots + slot, held, 1)
    )
    daily = (group * days + slot[:, None] // hours, held[:, None], 1), (day, excess, -1)
    rows.add(len(day), -np.inf, hours - 1 - hours // 5, *daily)
    dislike = rng.integers(0, 10, slots)[slot] + rng.integers(0, between(5, 30, rng), slot.shape)
    penalty, tiring = rng.integers(50, 100, lessons), np.full(len(day), between(3, 15, rng))
    upper = np.concatenate([np.ones(held.size + lessons), np.full(len(day), hours)])
    return rows.problem("", np.concatenate([*dislike, penalty, tiring]), upper, 1)


def commitment(size: int, rng: Generator) -> Problem:
    """Power units with start-up costs, ramps and least times up and down, in linked zones."""
    hours, per_zone = between(12, 25, rng), between(3, 9, rng)
    zones = max(2, size // (hours * (3 * per_zone + 4)))
    units, hour = zones * per_zone, np.arange(hours)
    most = np.round(np.exp(rng.uniform(np.log(30), np.log(400), (units, 1))))
    least, ramp = (np.round(most * rng.uniform(0.3, top, (units, 1))) for top in (0.7, 0.9))
    shape = 1 + rng.uniform(0.15, 0.4) * np.sin(2 * np.pi * (hour / hours + rng.random()))
    usual = rng.uniform(0.45, 0.65) * most.reshape(zones, -1).sum(1)[:, None]
    demand = np.round(usual * shape * rng.uniform(0.85, 1.15, (zones, hours))).ravel()
    places = rng.random((zones, 2))
    neighbour = nearest(places, places, min(zones, 4))[1][:, 1:, None]

    on, started, made, sent, shed = numbered(
        *[(units, hours)] * 3, (*neighbour.shape[:2], hours), (zones, hours)
    )
    cell, rows = shed - shed.min(), RowFamilies()
    rows.add(
        cell.size, demand, demand, (cell.repeat(per_zone, 0), made, 1), (cell, shed, 1),
        (cell[:, None], sent, -1), (neighbour * hours + hour, sent, 0.97),
    )  # fmt: skip
    rows.add(on.size, -np.inf, 0, (on, made, 1), (on, on, -most))
    rows.add(on.size, 0, np.inf, (on, made, 1), (on, on, -least))
    rows.add(on.size, 0, np.inf, (on, started, 1), (on, on, -1), (on, np.roll(on, 1, 1), 1))
    rise = (on, made, 1), (on, np.roll(made, 1, 1), -1), (on, on, -ramp), (on, started, -least)
    rows.add(on.size, -np.inf, 0, *rise)
    stay = np.ceil(between(2, 7, rng) * most / 400).astype(int)  # the day repeats
    recent = [(on, np.roll(started, back, 1), 1.0 * (back < stay)) for back in range(stay.max())]
    rows.add(on.size, -np.inf, 0, *recent, (on, on, -1))
    rows.add(
        on.size, -np.inf, 1, *recent, (on, np.take_along_axis(on, (hour - stay) % hours, 1), 1)
    )
    fuel = 60 * most**-0.2 * rng.uniform(0.7, 1.3, (units, 1))
    idling, starting = (most * level * rng.uniform(0.5, 1.5, (units, 1)) for level in (6, 25))
    by_unit = (each.repeat(hours) for each in (idling, starting, fuel))
    cost = np.concatenate([*by_unit, np.full(sent.size, 0.5), np.full(shed.size, 150)])
    lines = np.full(sent.size, between(15, 80, rng))
    upper = np.concatenate([np.ones(2 * on.size), most.repeat(hours), lines, demand])
    return rows.problem("", cost, upper, np.arange(len(cost)) < 2 * on.size)
