import numpy as np
import pytest

import acpgnn
from acpgnn import InputError
from acpgnn.instances import FAMILIES
from tests.helpers import assert_same_model


@pytest.mark.parametrize("family", FAMILIES)
def test_generators_follow_their_seed(family):
    first, again, other = (acpgnn.generate(family, size=200, seed=seed) for seed in (1, 1, 2))
    assert_same_model(first, again)
    constant_costs = family in ("item_placement", "load_balancing")
    drawn = [p.matrix.data if constant_costs else p.cost for p in (first, other)]
    assert not np.array_equal(*drawn)


@pytest.mark.parametrize(
    ("family", "shape", "nonzeros"),
    [
        ("is", (30_000, 10_000), 60_000),
        ("maxcut", (60_000, 40_000), 180_000),
        ("sc", (20_000, 20_000), 80_000),
    ],
)
def test_small_scale_has_the_papers_size(family, shape, nonzeros):
    matrix = acpgnn.generate(family).matrix
    assert (matrix.shape, matrix.nnz) == (shape, nonzeros)


def test_a_size_past_the_limit_is_refused():
    with pytest.raises(InputError, match="limit"):
        acpgnn.generate("is", size=10**10)


@pytest.mark.parametrize(
    ("family", "shape", "costs", "entries"),
    [
        ("auction", (50, 100), 30940.35, 460),
        ("knapsacks", (25, 100), 7678.7622, 20928),
        ("facility", (232, 232), 49928.37, 6236),
        ("network", (120, 220), 15173.505, 13151),
        ("item_placement", (195, 1083), 930, 1731.0561),
        ("load_balancing", (1030, 700), 100, 20149.822),
    ],
)
def test_a_seed_keeps_its_instance(family, shape, costs, entries):
    problem = acpgnn.generate(family, size=100, seed=5)
    assert problem.matrix.shape == shape
    assert problem.cost.sum() == pytest.approx(costs)
    assert abs(problem.matrix).sum() == pytest.approx(entries)


def test_the_competitions_families_have_its_sizes():
    items = acpgnn.generate("item_placement")
    assert (items.matrix.shape, items.matrix.nnz, items.cost.max()) == ((195, 1083), 7440, 300)
    workers = acpgnn.generate("load_balancing")
    assert (workers.num_columns, workers.integrality.sum()) == (61_000, 1000)


def test_a_balanced_load_survives_the_loss_of_any_worker():
    problem = acpgnn.generate("load_balancing", size=20)
    x = acpgnn.solve(problem, method="solver").x
    shares, used = x[:-20].reshape(-1, 20), x[-20:]
    loads = np.unique(problem.row_lower[problem.row_lower > 0])
    assert 0 < used.sum() < 20 and shares[:, used == 0].sum() < 1e-6
    assert (np.sort(shares.sum(axis=1) - shares.max(axis=1)) >= loads - 1e-6).all()
