"""The tableau solver beside HiGHS. `eval/benchmarks/block_solvers.py` tries 10,000 blocks."""

import numpy as np
import pytest

import acpgnn
from acpgnn import Problem
from acpgnn.kernels.model import build_model
from acpgnn.kernels.point import point_at
from acpgnn.kernels.prices import NO_PRICES
from acpgnn.kernels.sweep import new_workspace
from acpgnn.kernels.tableau.blocks import solve_block
from acpgnn.kernels.tableau.space import FINISHED, MOST_COLUMNS, TOO_LARGE, UNFINISHED, WORK
from acpgnn.search.operators.block_jobs import block_job
from acpgnn.search.parts.weighted import WeightedGrowth
from acpgnn.solvers import load_solver
from acpgnn.solvers.driver import solve_task
from tests.helpers import brute_force, market_split, optimum, random_problem, started


def solved(problem, x, columns=None, budget=1e8, noise=0.0):
    """How the search ended, its point, and its work."""
    model = build_model(problem)
    columns = np.arange(len(x), dtype=np.int32) if columns is None else columns
    space = new_workspace(model, 0)
    marks, block, tableau = space.scratch.row_mark, space.block, space.tableau
    point = point_at(model, x)  # which settles the variables that are in no row
    ending = solve_block(model, point, marks, columns, block, tableau, budget, noise, NO_PRICES)
    assert (marks == -1).all()
    found = point.x.copy()
    found[columns] += block.best[: len(columns)]
    return ending, found, tableau.tally[WORK]


def changed(problem, **fields):
    names = ("cost", "matrix", "row_lower", "row_upper", "lower", "upper", "integrality")
    given = {name: getattr(problem, name) for name in (*names, "maximize", "offset")} | fields
    return Problem(**given)


def as_it_is(problem, x, _):
    return problem, x


def badly_scaled(problem, x, rng):
    rows = 10.0 ** rng.integers(-2, 7, problem.num_rows)
    columns = np.where(problem.integrality & 1, 1, 10.0 ** rng.integers(-2, 6, len(x)))
    return changed(
        problem,
        cost=problem.cost / columns,
        matrix=rows[:, None] * problem.matrix.toarray() / columns,
        row_lower=rows * problem.row_lower,
        row_upper=rows * problem.row_upper,
        lower=columns * problem.lower,
        upper=columns * problem.upper,
    ), columns * x


def far_from_zero(problem, x, rng):
    shift = np.where(problem.integrality < 2, rng.integers(0, 10**7, len(x)), 0)
    moved = problem.matrix @ shift
    return changed(
        problem,
        row_lower=problem.row_lower + moved,
        row_upper=problem.row_upper + moved,
        lower=problem.lower + shift,
        upper=problem.upper + shift,
        offset=problem.offset - problem.cost @ shift,
    ), x + shift


def bounded_by_rows(problem, x, _):
    plain = problem.integrality < 2
    return changed(
        problem,
        matrix=np.vstack([problem.matrix.toarray(), np.eye(len(x))[plain]]),
        row_lower=np.append(problem.row_lower, problem.lower[plain]),
        row_upper=np.append(problem.row_upper, problem.upper[plain]),
        lower=np.where(plain, -np.inf, problem.lower),
        upper=np.where(plain, np.inf, problem.upper),
    ), x


def with_big_ms(problem, x, rng):
    """Each semi-continuous column gets a switch, and then no bound but its rows'."""
    semi = np.flatnonzero(problem.integrality >= 2)
    own, count = np.eye(len(x))[semi], len(semi)
    big, zeros = np.diag(10.0 ** rng.integers(4, 10, count)), np.zeros(count)
    matrix = np.block([
        [problem.matrix.toarray(), np.zeros((problem.num_rows, count))],
        [own, -big], [-own, np.diag(problem.lower[semi])], [own, 0 * big],
    ])  # fmt: skip
    is_semi = problem.integrality >= 2
    return changed(
        problem,
        cost=np.append(problem.cost, zeros),
        matrix=matrix,
        row_lower=np.append(problem.row_lower, np.full(3 * count, -np.inf)),
        row_upper=np.concatenate([problem.row_upper, zeros, zeros, problem.upper[semi]]),
        lower=np.append(np.where(is_semi, 0, problem.lower), zeros),
        upper=np.append(np.where(is_semi, np.inf, problem.upper), zeros + 1),
        integrality=np.append(problem.integrality & 1, np.ones(count, int)),
    ), np.append(x, x[semi] > 0)


DISGUISES = [as_it_is, badly_scaled, far_from_zero, bounded_by_rows, with_big_ms]


@pytest.fixture(scope="module")
def optima():
    cases = [random_problem(seed, columns=24, rows=16) for seed in range(100)]
    return [(problem, x, optimum(problem)) for problem, x in cases]


@pytest.mark.parametrize("disguise", DISGUISES)
def test_a_finished_search_has_the_optimum_however_the_model_is_written(optima, disguise):
    finished = refused = 0
    for seed, (plain, x, best) in enumerate(optima):
        problem, start = disguise(plain, x, np.random.default_rng(seed))
        ending, found, _ = solved(problem, start)
        refused += not acpgnn.check(problem, found).feasible
        if ending == FINISHED:
            finished += 1
            assert problem.objective(found) == pytest.approx(best, abs=1e-5), seed
    assert finished >= 90 and refused == 0


def test_only_the_blocks_columns_move():
    for seed in range(25):
        problem, x = random_problem(seed)
        columns = np.sort(np.random.default_rng(seed).permutation(7)[:5]).astype(np.int32)
        ending, found, _ = solved(problem, x, columns)
        assert ending == FINISHED and acpgnn.check(problem, found).feasible
        assert problem.objective(found) == pytest.approx(brute_force(problem, found, columns))
        others = np.setdiff1d(problem.matrix.indices, columns)
        assert np.array_equal(found[others], x[others])


@pytest.mark.parametrize("family", ["auction", "knapsacks", "facility", "network", "maxcut"])
def test_grown_blocks_agree_with_highs(family):
    state, gains = started(acpgnn.generate(family, size=1500)), 0
    for k in (50, 6 if family == "knapsacks" else 20):
        for block in list(WeightedGrowth().split(state, k))[:10]:
            ending, found, _ = solved(state.problem, state.x, block)
            job = block_job(state, block, 60, 0, "quick")
            answer = solve_task(load_solver("highs"), job.task)
            before = state.objective
            state.incumbent.offer_block(job.columns, answer.x)
            assert ending == FINISHED and acpgnn.check(state.problem, found).feasible
            assert state.problem.objective(found) == pytest.approx(state.objective, rel=1e-7)
            gains += state.objective != before
    assert gains


def test_the_budget_ends_a_search_and_the_work_repeats():
    problem, x = market_split()
    runs = [solved(problem, x, budget=budget) for budget in (1e5, 1e6, 1e6)]
    assert [ending for ending, *_ in runs] == [UNFINISHED] * 3
    assert 1e5 <= runs[0][2] < 1.2e5 and 1e6 <= runs[1][2] == runs[2][2] < 1.02e6


def test_a_ray_gives_a_solution_and_no_claim():
    problem = Problem([-1, 0], [[1, -1]], row_upper=3, integrality=[1, 0])
    ending, found, _ = solved(problem, np.zeros(2))
    assert ending == UNFINISHED and acpgnn.check(problem, found).feasible and found[0] > 1000


def test_a_block_that_does_not_fit_is_not_taken():
    rng = np.random.default_rng(0)
    dense = Problem(-rng.random(300), rng.random((400, 300)) + 1, row_upper=90, upper=1)
    wide = Problem(-np.ones(MOST_COLUMNS + 1), upper=1)
    tall = Problem(-np.ones(1800), np.eye(1800) + np.eye(1800, k=1), row_upper=1.5, upper=1)
    endings = [solved(each, np.zeros(each.num_columns))[0] for each in (dense, wide, tall)]
    assert endings == [FINISHED, TOO_LARGE, TOO_LARGE]


def test_noise_changes_the_choice_but_not_the_rows():
    problem = Problem(1 + np.arange(30) / 1e3, np.ones((1, 30)), 10, upper=1, integrality=1)
    plain, noisy = (solved(problem, np.ones(30), noise=noise)[1] for noise in (0.0, 0.3))
    assert plain[:10].all() and noisy.sum() == plain.sum() == 10 and not noisy[:10].all()
