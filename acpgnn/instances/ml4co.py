"""Two families of the ML4CO competition (Gasse et al., NeurIPS 2021), at any size."""

import random

import numpy as np
from numpy.random import Generator

from acpgnn.instances.assembly import RowFamilies
from acpgnn.model.problem import Problem

_RESOURCES = 3
_OFFICIAL_WORKERS = 1000
# Of each kind of job: how many for 1,000 workers, its load, and how many of the large and of the
# small workers it may use, on average.
_JOBS = ((50, (1, 5), (50, 5)), (10, (5, 10), (5, 50)))


def item_placement(size: int, seed: int) -> Problem:
    """Spread `size` small items and a few large ones evenly over a tenth as many bins.

    The draws are the competition's, so with 100 items, seed N has the sizes of its instance N.
    """
    bins, draws, listed = max(2, size // 10), random.Random(42 + seed), []
    for count, low, high in ((size, 0.0, 0.1), (bins // 2, 0.9, 1.0)):
        for _ in range(draws.randint(count, count)):
            draws.randint(1, 1)
            listed.append([draws.uniform(low, high) for _ in range(_RESOURCES)])
    needs = np.array(listed)[:, None, :]  # by item, bin and resource
    mean_load = needs.sum(axis=(0, 1)) / bins

    place = np.arange(len(needs) * bins).reshape(-1, bins)
    cell = np.arange(bins * _RESOURCES).reshape(bins, _RESOURCES)
    deficit, worst = place.size + cell, place.size + cell.size + np.arange(_RESOURCES)
    rows = RowFamilies()
    rows.add(len(needs), 1, 1, (np.arange(len(needs))[:, None], place, 1))
    rows.add(cell.size, -np.inf, np.tile(2 * mean_load, bins), (cell, place[..., None], needs))
    rows.add(cell.size, 1, np.inf, (cell, place[..., None], needs / mean_load), (cell, deficit, 1))
    rows.add(cell.size, 0, np.inf, (cell, worst, 1), (cell, deficit, -1))
    cost = np.repeat([0, 1, bins * cell.size], [place.size, cell.size, _RESOURCES])
    return rows.problem("item_placement", cost, 1, cost == 0)


def load_balancing(size: int, rng: Generator) -> Problem:
    """Use as few of `size` workers as will carry each job, even if any one of them fails."""
    large = np.arange(size) < size // 2
    capacity = rng.uniform(0.1, 0.3, size) + 0.2 * large
    drawn = [
        _job(capacity, loads, np.where(large, *workers) / (size / 2), rng)
        for count, loads, workers in _JOBS
        for _ in range(max(1, count * size // _OFFICIAL_WORKERS))
    ]
    load, allowed = (np.array(each) for each in zip(*drawn, strict=True))

    share, workers = np.arange(allowed.size).reshape(allowed.shape), np.arange(size)
    rows, big_m = RowFamilies(), np.maximum(capacity, load[:, None])
    rows.add(share.size, -np.inf, 0, (share, share, 1), (share, share.size + workers, -big_m))
    rows.add(size, -np.inf, capacity, (workers, share, 1))
    for job, usable in enumerate(allowed):
        failed, other = np.nonzero(~np.eye(usable.sum(), dtype=bool))
        rows.add(usable.sum(), load[job], np.inf, (failed, share[job, usable][other], 1))
    cost = np.repeat([0, 1], [share.size, size])
    upper = np.concatenate([(capacity * allowed).ravel(), np.ones(size)])
    return rows.problem("load_balancing", cost, upper, cost)


def _job(
    capacity: np.ndarray, loads: tuple[int, int], chance: np.ndarray, rng: Generator
) -> tuple[float, np.ndarray]:
    """A load, and where it is allowed. One that its workers could hardly carry is drawn again."""
    lighter = min(1.0, len(capacity) / 200)  # below this, the two least jobs would not fit
    while True:
        load, allowed = lighter * rng.uniform(*loads), rng.random(len(capacity)) < chance
        if capacity[allowed].sum() - capacity[allowed].max(initial=0) > 1.2 * load:
            return load, allowed
