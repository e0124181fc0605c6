import sys

import pytest

import acpgnn
from acpgnn.auto.makers import Options
from acpgnn.auto.table import seats
from acpgnn.gnn import suits_shipped_policy
from acpgnn.search.pace import COUNTED
from tests.helpers import mixed_problem, started, step_of


def names(family, size, **options):
    state = started(acpgnn.generate(family, size=size), **options)
    return [seat.operator.name for seat in seats(state, Options())]


@pytest.mark.parametrize(
    ("family", "size", "present", "absent"),
    [
        ("sc", 6000, "messages", "presolve chains packing-messages cp-sat"),
        ("is", 6000, "packing-messages", "packing-annealing interior"),
        ("auction", 6000, "packing-messages packing-annealing", "presolve chains"),
        ("facility", 6000, "presolve chains simplex interior cp-sat cp-sat-blocks", "sweep slopes"),
        ("network", 25_000, "presolve sweep cluster-sweep slopes", "cp-sat"),
    ],
)
def test_operators_follow_the_structure(family, size, present, absent):
    chosen = set(names(family, size))
    assert set(present.split()) <= chosen and not set(absent.split()) & chosen


def test_more_cores_race_more_solvers():
    assert not {"cp-sat", "highs-primal"} & set(names("is", 500, workers=2))
    chosen = names("is", 500, workers=8)
    assert {"cp-sat", "highs-primal"} <= set(chosen) and chosen.count("scip") == 2


def test_without_ortools_cp_sat_is_left_out(monkeypatch):
    monkeypatch.setitem(sys.modules, "ortools", None)
    assert not {"cp-sat", "cp-sat-blocks"} & set(names("facility", 500))


def test_a_repeatable_run_has_nothing_that_takes_turns():
    assert not {"presolve", "simplex", "sweep", "scip"} & set(
        names("network", 25_000, pace=COUNTED)
    )


def test_auto_drops_a_policy_that_does_not_pay():
    state = started(acpgnn.generate("is", size=6000))
    operators = [seat.operator for seat in seats(state, Options(load_policy=lambda: None))]
    (guide,) = (operator for operator in operators if operator.name == "gnn")
    guide.last = step_of(operator="gnn", time=1)
    for own_gain, ready in ((5, True), (0, False)):
        state.trace[:] = [
            step_of(gain=own_gain, operator="gnn-blocks", time=2),
            step_of(gain=1, operator="connected", time=3),
        ]
        assert guide.ready(state) == ready


def test_the_shipped_policy_is_tried_only_on_binary_models():
    assert suits_shipped_policy(started(acpgnn.generate("sc", size=300)))
    assert not suits_shipped_policy(started(mixed_problem(), [0, 1, 0, 0, 2]))
