"""The draws by which each seed of a random family gets a shape of its own."""

import numpy as np
from numpy.random import Generator

from acpgnn.instances.assembly import nearest
from acpgnn.model.arrays import Floats


def choices_among(
    count: int, among: int, each: int, rng: Generator, local: bool | None = None
) -> np.ndarray:
    """For each of `count` things, `each` of `among` others: near ones in the plane, or any."""
    if not (rng.random() < 0.3 if local is None else local):
        first, steps = rng.integers(among, size=(count, 1)), rng.random((count, each))
        spaced = np.argsort(np.argsort(steps, axis=1), axis=1)  # so that none is drawn twice
        choices: np.ndarray = (first + (steps * (among - each + 1)).astype(int) + spaced) % among
        return choices
    _, near = nearest(rng.random((among, 2)), rng.random((count, 2)), min(among, 2 * each))
    return rng.permuted(near, axis=1)[:, :each]


def scatter(count: int, most: float, rng: Generator) -> Floats:
    width = rng.uniform(0.1, 1) * most
    return rng.uniform(1 - width, 1 + width, count)


def log_uniform(low: float, high: float, rng: Generator) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def between(low: int, below: int, rng: Generator) -> int:
    return int(rng.integers(low, below))
