import json

import pytest

import acpgnn
from acpgnn.auto.factory import Options
from acpgnn.auto.selection import Selection
from acpgnn.auto.table import operator_specs
from acpgnn.learning.serving.load_policy import PolicyRequest, load_policy
from tests.helpers import job_shop, padded, started


def ran(result):
    return {row.name for row in result.operators} - {"start"}


def test_every_operator_can_be_named():
    listed = {name for names in acpgnn.operator_names().values() for name in names}
    families = ("is", "auction", "facility", "network")
    for problem in [job_shop(5, 3), *(acpgnn.generate(each, size=25_000) for each in families)]:
        state = started(problem, workers=8)
        options = Options(policy=load_policy(state, PolicyRequest(device="cpu"), False))
        assert {spec.operator.name for spec in operator_specs(state, options)} <= listed


def test_a_selected_operator_runs_with_its_helper_and_nothing_else():
    result = acpgnn.solve(acpgnn.generate("facility", size=6000), 1, only_operators=["lp-guided"])
    assert ran(result) == {"lp-guided", "lp"}
    assert result.overview.why_no_gnn == "it was left out"


def test_what_is_excluded_stays_out_of_the_presolved_search_too(presolving, monkeypatch):
    # With its usual share of so short a run, presolve is cut off on a busy machine.
    monkeypatch.setattr("acpgnn.search.operators.presolve._ASKED_SHARE", 0.3)
    groups = acpgnn.operator_names()
    left_out = [name for name in groups if name not in ("large-blocks", "relaxations")]
    problem = padded(size=2000)
    # What is left finds a first solution only if the LP happens to round to one.
    start = acpgnn.solve(problem, 0.5, only_operators=["jump"]).x
    result = acpgnn.solve(problem, 3, start=start, exclude_operators=[*left_out, "guided"])
    assert result.overview.presolve == "done" and "clusters" in ran(result)
    assert ran(result) <= {"clusters", *groups["relaxations"]}


def test_a_selection_that_needs_a_first_solution_gets_one():
    result = acpgnn.solve(job_shop(6, 4), only_operators="clusters", workers=1, iterations=2)
    assert result.x is not None and "clusters" in ran(result)


def test_the_names_of_former_operators_still_work_and_are_explained(caplog):
    problem, options = acpgnn.generate("facility", size=600), {"workers": 1, "iterations": 6}
    assert "guided" in ran(acpgnn.solve(problem, only_operators="wide", **options))
    assert "'wide' is gone; 'guided' is selected" in caplog.text
    result = acpgnn.solve(problem, only_operators="guided", exclude_operators="wide", **options)
    assert "guided" in ran(result) and "the excluded operator 'wide' is gone" in caplog.text


RELEASED_NAMES = """highs scip gurobi cp-sat highs-primal scip-primal gurobi-primal cp-sat-primal
    jump repair dive presolve lp simplex interior guided-dive rens slopes lp-dive annealing
    reheating messages chains reinsertion clauses packing lp-guided cluster-sweep connected guided
    clusters local-clusters slices cp-sat-blocks support rins reduced-cost consecutive constraints
    crossover gnn gnn-blocks gnn-guided solvers first-solutions relaxations roundings local-searches
    detectors small-blocks large-blocks learned"""


def test_every_released_name_selects_a_present_operator():
    listed = {name for names in acpgnn.operator_names().values() for name in names}
    for name in RELEASED_NAMES.split():
        assert set() < Selection.of([name], None).only <= listed, name
        assert Selection.of(None, [name]).excluded <= listed


def test_an_exclusion_narrows_a_selected_group():
    selection = Selection.of(["large-blocks"], ["guided"])
    assert "clusters" in selection and "guided" not in selection and "lp" not in selection


def test_a_selected_operator_that_never_runs_is_reported(caplog):
    acpgnn.solve(acpgnn.generate("is", size=3000), 0.3, only_operators=["chains", "clusters"])
    assert "selected but never run: chains;" in caplog.text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"only_operators": ["rinse"]}, "unknown operator 'rinse'"),
        ({"exclude_operators": ["verifier"]}, "always runs"),
        ({"only_operators": ["lp"], "exclude_operators": ["lp"]}, "both selected and excluded"),
        ({"exclude_operators": ["lp"], "method": "acp"}, "have operators to choose among"),
        ({"only_operators": [3]}, "only_operators"),
    ],
)
def test_a_bad_selection_is_refused(options, cause):
    with pytest.raises(acpgnn.InputError, match=cause):
        acpgnn.solve(job_shop(2, 2), **options)


def test_flags_and_configs_select_too(cli, tmp_path):
    acpgnn.write(acpgnn.generate("is", size=3000), model := tmp_path / "is.npz")
    (config := tmp_path / "solve.toml").write_text('version = 1\nexclude_operators = ["guided"]\n')
    flags = ["--config", config, "--only-operators", "large-blocks,jump", "--workers", 1]
    printed = json.loads(cli("solve", model, *flags, "--iterations", 12, "--json").out)
    names = {row["name"] for row in printed["operators"]}
    assert {"jump", "clusters"} <= names and not {"guided", "annealing"} & names
    assert "large-blocks: guided, " in cli("operators").out
