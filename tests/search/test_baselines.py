import json

import numpy as np
import pytest

import acpgnn
from acpgnn import InputError, Method, Problem, WeightedGrowth
from acpgnn.instances.assembly import incidence
from acpgnn.names import BASELINES
from acpgnn.plans import load_method, make_plan
from acpgnn.search.operators.local_branching import LbRelax, LocalBranching
from acpgnn.search.parts.k_rules import GainShareK
from acpgnn.settings import Settings
from tests.helpers import mixed_problem, run_here, started, step_of


@pytest.mark.parametrize("method", BASELINES)
@pytest.mark.parametrize("family", ["sc", "network"])
def test_each_improves_and_repeats(method, family):
    problem = acpgnn.generate(family, size=500)
    start = np.ones(500) if family == "sc" else None  # its greedy start is hard to improve
    first, again = (
        acpgnn.solve(problem, method=method, workers=1, iterations=4, k=15, start=start)
        for _ in "ab"
    )
    assert first.history[-1][1] != first.history[0][1] and (first.x == again.x).all()
    assert {step.operator for step in first.trace} == {method} and first.iterations == 4


@pytest.mark.parametrize("method", BASELINES)
def test_each_has_the_solver_settings_of_a_users_part(method):
    def settings_of(method):
        state, settings = started(acpgnn.generate("is", size=3000)), Settings(method=method)
        operator = make_plan(state, settings, load_method(settings)).stages[-1][-1].operator
        if isinstance(operator, LbRelax):
            run_here(operator, state)
        task = operator.propose(state).task
        return task.emphasis, task.time_limit, task.gap, task.node_limit

    assert settings_of(method) == settings_of(Method(partition=Halves()))


class Halves:
    def split(self, state, k):
        return np.array_split(np.arange(len(state.x)), 2)


@pytest.mark.parametrize("operator", [LocalBranching, LbRelax])
def test_the_radius_holds_and_the_best_moves_are_taken(operator):
    problem = Problem(-np.arange(20), np.ones((1, 20)), row_upper=15, upper=1, integrality=1)
    state, search = started(problem, np.zeros(20)), operator(5, 10, "quick")
    for _ in range(1 + (operator is LbRelax)):
        run_here(search, state)
    assert np.flatnonzero(state.x).tolist() == [16, 17, 18, 19]


def test_any_weights_steer_the_growth():
    """On a grid, a block follows the line of heavy weights, where even ones would give a disc."""
    cell = np.arange(900).reshape(30, 30)
    pairs = np.vstack(
        [np.column_stack([c[:, :-1].ravel(), c[:, 1:].ravel()]) for c in (cell, cell.T)]
    )
    state = started(
        Problem(-np.ones(900), incidence(pairs, 900), row_upper=1, upper=1, integrality=1)
    )
    weights = np.where(cell // 30 == 7, 50.0, 0.01).ravel()
    assert sorted(WeightedGrowth(lambda _: weights).split(state, 30)[0]) == list(cell[7])
    covering = np.concatenate(list(WeightedGrowth(lambda _: np.ones(900)).split(state, 30)))
    assert len(covering) == 900 and len(set(covering)) > 550
    assert (state.scratch.column_mark < 0).all() and (state.scratch.row_mark < 0).all()


def test_varied_growth_also_reaches_variables_of_little_weight():
    state = started(acpgnn.generate("facility", size=3000))
    weights = np.where(np.random.default_rng(0).random(len(state.model.cost)) < 0.5, 1.0, 0.01)

    def light_shares(varied):
        growth = WeightedGrowth(lambda _: weights, varied)
        blocks = [block for _ in range(5) for block in growth.split(state, 30)]
        assert all(len(set(block)) == len(block) == len(blocks[0]) for block in blocks)
        return np.array([np.mean(weights[block] < 1) for block in blocks])

    plain, varied = light_shares(False), light_shares(True)
    assert plain.max() < 0.05 and varied.max() > 0.2 and varied.min() == 0
    assert (state.scratch.column_mark < 0).all() and (state.scratch.row_mark < 0).all()


@pytest.mark.parametrize("weights", [[1], [-1] * 5, [np.nan] * 5, "heavy"])
def test_bad_weights(weights):
    with pytest.raises(InputError, match="5 finite numbers"):
        WeightedGrowth(lambda _: weights).split(started(mixed_problem(), [0, 1, 0, 0, 2]), 2)[0]


@pytest.mark.parametrize(
    ("status", "gain", "direction"), [("optimal", 1, 0), ("optimal", 0, -1), ("limit", 1, 1)]
)
def test_k_follows_the_share_of_blocks_that_gain(status, gain, direction):
    rule, state, k = GainShareK(), started(mixed_problem()), 20
    for _ in range(20):
        k = rule.next_k(state, k, step_of(status, gain))
    assert np.sign(k - 20) == direction


def test_on_a_large_model_the_workers_grow_by_the_lp():
    problem = acpgnn.generate("facility", size=21_000)
    result = acpgnn.solve(problem, method="lp-guided", workers=2, iterations=300, trace_blocks=True)
    share = np.bincount(
        np.concatenate([step.block for step in result.trace[-100:]]), None, len(result.x)
    )
    assert share[result.x > 0].mean() > 1.3 * share[result.x == 0].mean()
    assert result.objective < result.history[0][1] / 2


def test_blocks_in_a_trace_file(cli, tmp_path):
    acpgnn.write(acpgnn.generate("is", size=300), tmp_path / "m.npz")
    solve = "solve", tmp_path / "m.npz", "--method", "lns", "--k", 10, "--iterations", 2
    assert "--trace FILE" in cli(*solve, "--trace-blocks").err
    for name in ("t.json", "t.csv"):
        cli(*solve, "--trace-blocks", "--trace", tmp_path / name)
    steps = json.loads((tmp_path / "t.json").read_text())["steps"]
    assert [len(step["block"]) for step in steps] == [step["block_size"] for step in steps]
    assert (tmp_path / "t.csv").read_text().endswith(" ".join(map(str, steps[1]["block"])) + "\n")
    assert acpgnn.solve(tmp_path / "m.npz", method="lns", iterations=1).trace[0].block is None
