import sys

import pytest

import acpgnn
from acpgnn.auto.factory import Options
from acpgnn.auto.table import operator_specs
from acpgnn.io.resources import DEFAULT_CHECKPOINT
from acpgnn.learning.serving.load_policy import PolicyRequest, load_policy
from acpgnn.search.state import State
from acpgnn.search.state.clock import COUNTED
from tests.helpers import job_shop, started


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


def test_the_others_wait_while_sweeps_gain_often():
    state = started(acpgnn.generate("facility", size=6000))
    table = {spec.operator.name: spec for spec in operator_specs(state, Options())}
    for gaining, waits in ((0.5, True), (0.0, False)):
        state.stores.descent.add(1.0, gaining, 0.1)
        assert table["lp-guided"].when(state) and table["lp"].when(state)
        assert table["presolve"].when(state) == table["jump"].when(state) != waits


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


@pytest.mark.parametrize("family", ["sc", "facility", "network"])
def test_the_network_runs_on_any_kind_of_model_if_there_is_time_or_it_is_named(family):
    def runs(seconds, named=None):
        state = started(acpgnn.generate(family, size=20_000))
        state.clock.time_limit = seconds
        options = Options(policy=load_policy(state, PolicyRequest(named, device="cpu"), False))
        return "gnn" in [spec.operator.name for spec in operator_specs(state, options)]

    assert runs(60) and not runs(1) and runs(1, DEFAULT_CHECKPOINT)


def test_on_huge_packing_rows_the_network_runs_only_if_it_is_named(monkeypatch):
    monkeypatch.setattr("acpgnn.auto.table._FULL_PASS", 20_000)

    def runs(family, named=None):
        state = started(acpgnn.generate(family, size=20_000))
        state.clock.time_limit = 600
        options = Options(policy=load_policy(state, PolicyRequest(named, device="cpu"), False))
        return "gnn" in [spec.operator.name for spec in operator_specs(state, options)]

    assert not runs("sc") and runs("sc", DEFAULT_CHECKPOINT) and runs("facility")
