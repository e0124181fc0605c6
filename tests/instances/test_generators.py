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
    constant_costs = family in ("item_placement", "load_balancing", "is_er", "colouring")
    drawn = [p.matrix.toarray() if constant_costs else p.cost for p in (first, other)]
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


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "kind", ["lot_sizing", "partitioning", "bin_packing", "timetable", "commitment"]
)
def test_a_planning_model_has_about_its_size_and_a_start_that_blocks_improve(kind, seed):
    problem = acpgnn.generate(f"random_{kind}", size=1000, seed=seed)
    result = acpgnn.solve(problem, method="lp-guided", iterations=15, workers=1)
    assert 500 < problem.num_columns < 1500 and problem.integrality.any()
    assert 0 < result.objective < result.history[0][1]


@pytest.mark.parametrize("size", [10, 1500])
@pytest.mark.parametrize("family", ["roster", "lots", "agents", "sites", "design", "colouring"])
def test_a_linked_model_has_a_solution_and_zero_is_none(family, size):
    problem = acpgnn.generate(family, size=size, seed=size)
    assert not acpgnn.check(problem, np.zeros(problem.num_columns)).feasible
    assert acpgnn.solve(problem, 600, target=1e12).x is not None
    assert size < 100 or 0.6 * size < problem.num_columns < 1.4 * size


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


def test_the_lns_families_match_their_definitions():
    cover = acpgnn.generate("mvc_ba")
    degrees = cover.matrix.sum(axis=0)
    assert cover.matrix.shape == (65_100, 1000) and cover.matrix.nnz == 130_200
    assert len(np.unique(cover.matrix.indices.reshape(-1, 2), axis=0)) == 65_100
    assert degrees[70:100].mean() > 3 * degrees[-30:].mean()  # the early vertices grow rich
    graph = acpgnn.generate("is_er", "large")
    assert graph.num_columns == 12_000 and graph.matrix.nnz / 12_000 == pytest.approx(8, abs=0.15)
    assert len(np.unique(graph.matrix.indices.reshape(-1, 2), axis=0)) == graph.num_rows
    sets = acpgnn.generate("sc_balas_ho")
    assert (sets.matrix.shape, sets.matrix.nnz, *np.unique(sets.cost)[[0, -1]]) == (
        (5000, 4000),
        10**6,
        1,
        100,
    )
    tiny = acpgnn.generate("sc_balas_ho", size=12).matrix
    assert tiny.sum(axis=1).min() >= 2 and tiny.sum(axis=0).min() >= 1


def test_cats_auctions_are_like_the_published_ones():
    """RL-LNS's test files have 2,660 to 2,698 rows, about 22,300 nonzeros and prices of 337."""
    auction = acpgnn.generate("auction_cats")
    figures = auction.num_columns, auction.num_rows, auction.matrix.nnz, auction.cost.mean()
    assert figures == pytest.approx((4000, 2680, 22_300, 337), rel=0.06)
