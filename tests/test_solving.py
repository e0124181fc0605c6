import numpy as np
import pytest
from hypothesis import given, settings

import acpgnn
from acpgnn import InputError, Method, Problem
from acpgnn.methods import METHOD_NAMES
from tests.helpers import mixed_problem, python, random_problem, seeds


def assignment(size=45):
    """Equality rows, so no trivial point is feasible."""
    rows = np.vstack([np.kron(np.eye(size), np.ones(size)), np.tile(np.eye(size), size)])
    return Problem(np.random.default_rng(0).random(size**2), rows, 1, 1, upper=1, integrality=1)


@pytest.mark.parametrize("method", METHOD_NAMES)
@settings(max_examples=4)
@given(seed=seeds)
def test_the_incumbent_stays_feasible_and_never_worsens(method, seed):
    problem, x = random_problem(seed, columns=30, rows=20)
    seen = []
    result = acpgnn.solve(
        problem, 30, method=method, iterations=12, workers=1 + seed % 2, k=5,
        start=x if seed % 3 else None, callback=seen.append,
    )  # fmt: skip
    for event in seen:
        verdict = acpgnn.check(problem, event.x)
        assert verdict.feasible and verdict.objective == pytest.approx(event.objective, abs=1e-6)
    values = np.array([event.objective for event in seen])
    assert (np.diff(-values if problem.maximize else values) < 0).all()
    assert result.objective == pytest.approx(values[-1], abs=1e-6)


@pytest.mark.parametrize("method", ["auto", "lns", "acp2", "connected"])
def test_small_models_end_with_a_proof(method):
    infeasible = Problem([1, 1], [[2, 2]], 3, 3, integrality=1)
    unbounded = Problem([-1, 0], [[1, -1]], -np.inf, 1, integrality=1)
    results = [acpgnn.solve(p, method=method) for p in (mixed_problem(), infeasible, unbounded)]
    assert [(result.status, result.objective) for result in results] == [
        ("optimal", pytest.approx(24.5)),
        ("infeasible", None),
        ("unbounded", None),
    ]


@pytest.mark.parametrize("method", ["lns", "acp", "connected", "acp-gnn", "auto"])
def test_one_worker_and_a_seed_repeat_exactly(method):
    problem = acpgnn.generate("is", size=6000)

    def steps(seed):
        options = {"method": method, "workers": 1, "iterations": 12, "k": 60}
        result = acpgnn.solve(problem, 600, seed=seed, **options)
        return [(s.objective, s.k, s.block_size, s.status) for s in result.trace], result.x.tolist()

    first = steps(1)
    assert len(first[0]) == 12
    assert first == steps(1) != steps(2)


@pytest.mark.parametrize("method", ["auto", "acp"])
def test_a_first_solution_without_a_trivial_point(method):
    assert acpgnn.solve(assignment(), method=method, iterations=1).x is not None


def test_a_partial_start_is_completed(caplog):
    start = np.full(45**2, np.nan)
    start[[3, 50]] = 1
    result = acpgnn.solve(assignment(), start=start, iterations=0, method="acp")
    assert result.x[[3, 50]].tolist() == [1, 1]
    assert "partial" in caplog.text


def test_an_infeasible_start_is_repaired_near_where_it_was(caplog):
    start = np.eye(45).ravel()
    start[1] = 1
    result = acpgnn.solve(assignment(), start=start, iterations=0, method="acp")
    assert result.x @ start >= 35
    assert "infeasible" in caplog.text


def test_blocks_free_the_continuous_columns_that_they_need():
    """Each switch pays only if its own flow moves with it."""
    count = 1200
    matrix = np.hstack([np.eye(count), -np.eye(count)])
    cost = np.concatenate([-2 * np.ones(count), np.ones(count)])
    problem = Problem(cost, matrix, 0, 0, upper=1, integrality=[1] * count + [0] * count)
    assert acpgnn.solve(problem, method="connected", iterations=1).objective <= -count / 2


class FirstTen:
    def split(self, state, k):
        return [np.arange(10)]


class OutOfRange:
    def split(self, state, k):
        return [[10**6]]


def test_a_part_of_ones_own():
    problem = acpgnn.generate("is", size=100)
    options = {"start": np.zeros(100), "iterations": 2}
    result = acpgnn.solve(problem, method=Method(partition=FirstTen()), **options)
    assert result.x[:10].any() and not result.x[10:][problem.matrix.sum(axis=0)[10:] > 0].any()
    with pytest.raises(InputError, match="variable indices"):
        acpgnn.solve(problem, method=Method(partition=OutOfRange()), **options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"time_limit": -1}, "time_limit"),
        ({"time_limit": float("nan")}, "time_limit"),
        ({"method": "acpp"}, "unknown method"),
        ({"method": Method(choice="best")}, "unknown choice"),
        ({"solver": "cplex"}, "solver"),
        ({"k": 0}, "k"),
        ({"start": [1]}, "5 finite numbers"),
    ],
)
def test_bad_settings(options, cause):
    with pytest.raises(InputError, match=cause):
        acpgnn.solve(mixed_problem(), **options)


def test_a_script_needs_no_main_guard_and_no_torch():
    ended = python(
        """
import sys
sys.modules["torch"] = None
import acpgnn
problem = acpgnn.generate("is", size=6000)
print(acpgnn.solve(problem, method="acp-gnn", workers=2, iterations=4).status)
try:
    acpgnn.to_graph(problem)
except acpgnn.AcpgnnError as error:
    print(error)
"""
    )
    assert ended.stdout.startswith("feasible\n"), ended.stderr
    assert "[gnn]" in ended.stdout


def test_blocks_queued_on_two_workers_all_count():
    problem = acpgnn.generate("sc", size=6000)
    result = acpgnn.solve(problem, method="connected", workers=2, k=100, iterations=30)
    assert [step.status for step in result.trace] == ["optimal"] * 30
    gains = sum(step.gain for step in result.trace)
    assert result.objective == pytest.approx(result.history[0][1] - gains)
