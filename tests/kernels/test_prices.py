"""A priced block's answer is the optimum of the priced problem, as enumeration finds it."""

import itertools

import numpy as np
import pytest
from hypothesis import given

import acpgnn
from acpgnn.kernels.model import build_model
from acpgnn.kernels.point import point_at
from acpgnn.kernels.prices import NO_PRICES
from acpgnn.kernels.sweep import new_workspace
from acpgnn.kernels.tableau.blocks import solve_block
from tests.helpers import seeds

COLUMNS, LINKS, URGENCY = 5, 4, 7.0


@given(seeds)
def test_against_enumeration(seed):
    rng = np.random.default_rng(seed)
    upper = rng.integers(1, 4, COLUMNS)
    x = rng.integers(0, upper + 1) * 1.0
    matrix = rng.integers(-3, 4, (LINKS + 1, COLUMNS)) * (rng.random((LINKS + 1, COLUMNS)) < 0.5)
    matrix[-1] = rng.integers(1, 3, COLUMNS)  # the unit's own row, which `x` may violate
    centre = matrix @ x + rng.integers(-3, 4, LINKS + 1)
    low, high = (centre + sign * rng.choice([0, 0, 1, np.inf], LINKS + 1) for sign in (-1, 1))
    free = np.full(LINKS, np.inf)
    cost = rng.normal(size=COLUMNS)
    sides = np.append(-free, low[-1]), np.append(free, high[-1])
    model = build_model(acpgnn.Problem(cost, matrix, *sides, upper=upper, integrality=1))
    below, within, above = np.sort(rng.normal(size=(3, LINKS)), axis=0)
    prices = NO_PRICES._replace(
        link=np.array([*range(LINKS), -1], np.int32), urgency=np.full(LINKS + 1, URGENCY),
        lower=low[:-1], upper=high[:-1], below=below, within=within, above=above,
    )  # fmt: skip

    def value(y):
        activity = matrix @ y
        lack, excess = np.maximum(low - activity, 0), np.maximum(activity - high, 0)
        own = matrix[-1] @ x
        if not min(low[-1], own) <= activity[-1] <= max(high[-1], own):
            return np.inf
        kinks = (within - below) @ lack[:-1] + (above - within) @ excess[:-1]
        return cost @ y + within @ activity[:-1] + kinks + URGENCY * (lack + excess)[-1]

    space, columns = new_workspace(model, 0), np.arange(COLUMNS, dtype=np.int32)
    around = model, point_at(model, x), space.scratch.row_mark, columns
    solve_block(*around, space.block, space.tableau, 1e8, 0.0, prices)
    best = min(value(np.array(y)) for y in itertools.product(*map(range, upper + 1)))
    assert value(x + space.block.best[:COLUMNS]) == pytest.approx(best, abs=1e-6)
