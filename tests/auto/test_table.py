import sys

import pytest

import acpgnn
import acpgnn.nn
from acpgnn.auto.factory import Options
from acpgnn.auto.table import operator_specs
from acpgnn.io.resources import DEFAULT_CHECKPOINT
from acpgnn.plans import Loaded, auto_policy
from acpgnn.search.state import State
from acpgnn.search.state.clock import COUNTED
from acpgnn.settings import Settings
from tests.helpers import DATA, job_shop, started

OWN_WEIGHTS = DATA / "policy-v5.safetensors"


def names(family, size, **options):
    state = started(acpgnn.generate(family, size=size), **options)
    return [spec.operator.name for spec in operator_specs(state, Options())]


@pytest.mark.parametrize(
    ("family", "size", "present", "absent"),
    [
        ("sc", 6000, "messages annealing", "presolve chains cp-sat lp-guided"),
        ("is", 6000, "annealing", "interior"),
        ("auction", 6000, "messages annealing", "presolve chains"),
        ("facility", 6000, "presolve chains simplex interior cp-sat", "reinsertion"),
        ("network", 25_000, "presolve lp-guided lp-dive", "cp-sat reinsertion"),
    ],
)
def test_operators_follow_the_structure(family, size, present, absent):
    chosen = set(names(family, size))
    assert set(present.split()) <= chosen and not set(absent.split()) & chosen


def test_a_job_shop_is_searched_as_a_schedule():
    table = operator_specs(State(job_shop(5, 3), 60), Options())
    assert "reinsertion" in [spec.operator.name for spec in table]


def test_the_second_solver_searches_by_conflicts_once_the_dives_have_had_their_time():
    state = State(acpgnn.generate("facility", size=20_000), 60)
    (second,) = (s for s in operator_specs(state, Options()) if s.operator.name == "scip")
    assert second.needs == ("jump", "dive")
    assert second.operator.propose(state).task.emphasis == "conflicts"


@pytest.mark.parametrize(
    ("gaining", "progress", "gap", "waiting"),
    [
        (0.5, 0.1, 0.05, "clusters presolve highs simplex"),
        (0.5, 0.1, 0.3, "clusters"),
        (0.5, 0.1, None, "clusters"),
        (0.5, 0.005, None, ""),
        (0.5, 1e-5, 1e-4, ""),
        (0.0, 0.1, 0.05, ""),
    ],
)
def test_solvers_wait_only_for_sweeps_that_gain_much_near_a_bound(
    monkeypatch, gaining, progress, gap, waiting
):
    state = started(acpgnn.generate("facility", size=6000))
    table = {spec.operator.name: spec for spec in operator_specs(state, Options())}
    state.stores.descent.add(1.0, gaining, 0.1)
    monkeypatch.setattr(type(state.incumbent), "recent_progress", progress)
    if gap:
        state.proof.offer_bound((1 - gap) * state.incumbent.value)
    asked = ("lp-guided", "lp", "clusters", "presolve", "highs", "simplex")
    assert [name for name in asked if not table[name].when(state)] == waiting.split()


def test_recent_progress_is_that_of_the_last_third_of_the_run():
    state = State(acpgnn.Problem([1], [[1]], 1, upper=100), 60, mode=COUNTED)
    for effort, value in ((0, 100), (5, 10), (8, 8)):
        state.clock.effort = effort
        state.incumbent.offer([value])
    assert state.incumbent.recent_progress == pytest.approx(0.2)
    state.clock.effort = 13
    assert state.incumbent.recent_progress == 0


def test_more_cores_search_more_solvers():
    assert "cp-sat" not in names("is", 500, workers=2)
    chosen = names("is", 500, workers=8)
    assert "cp-sat" in chosen and chosen.count("scip") == 2


def test_without_ortools_cp_sat_is_left_out(monkeypatch):
    monkeypatch.setitem(sys.modules, "ortools", None)
    assert "cp-sat" not in names("facility", 500)


def test_a_repeatable_run_has_nothing_that_takes_turns():
    assert not {"presolve", "simplex", "noisy-sweeps", "scip"} & set(
        names("network", 25_000, mode=COUNTED)
    )


def with_weights(state, checkpoint):
    """Whether `auto` runs the network, and whether it has to."""
    policy = auto_policy(state, Settings(checkpoint=checkpoint, device="cpu"), Loaded("auto"))
    table = operator_specs(state, Options(policy=policy))
    return "gnn" in [spec.operator.name for spec in table], policy.required


@pytest.mark.parametrize("family", ["sc", "facility", "network"])
def test_the_network_runs_on_any_kind_of_model_if_there_is_time_or_it_is_ones_own(family):
    def runs(seconds, named=None):
        state = started(acpgnn.generate(family, size=20_000))
        state.clock.time_limit = seconds
        return with_weights(state, named)

    assert runs(60) == runs(60, DEFAULT_CHECKPOINT) == runs(60, OWN_WEIGHTS) == (True, False)
    assert runs(1) == runs(1, DEFAULT_CHECKPOINT) == (False, False)
    assert runs(1, OWN_WEIGHTS) == (True, True)


def test_on_huge_packing_rows_the_network_runs_only_if_it_is_ones_own(monkeypatch):
    monkeypatch.setattr("acpgnn.auto.table._FULL_PASS", 20_000)

    def runs(family, named=None):
        state = started(acpgnn.generate(family, size=20_000))
        state.clock.time_limit = 600
        return with_weights(state, named)[0]

    assert not runs("sc") and runs("sc", OWN_WEIGHTS) and runs("facility")


def test_the_same_weights_search_the_same_way(tmp_path):
    acpgnn.save_policy(acpgnn.nn.load_policy(), tmp_path / "copy.safetensors")

    def steps(checkpoint):
        options = {"method": "acp-gnn", "workers": 1, "iterations": 8, "checkpoint": checkpoint}
        run = acpgnn.solve(acpgnn.generate("facility", size=2000), 600, **options)
        return [(step.objective, step.block_size) for step in run.trace]

    assert steps(None) == steps(tmp_path / "copy.safetensors")
