"""The feasibility rule, and models on which solvers are known to be wrong."""

import csv

import numpy as np
import pytest

import acpgnn
from acpgnn import InputError, Problem
from tests.helpers import DATA, mixed_problem, started

FAULTS = DATA / "faults"
EXPECTED = dict(list(csv.reader((FAULTS / "expected.csv").read_text().splitlines()))[1:])

# With presolve, HiGHS solves another model: one with BOUNDS on the first variable.
LYING_HIGHS = """
import highspy
class Highs(highspy.Highs):
    def lies(self):
        return self.getOptions().presolve != "off"
    def run(self):
        if self.lies():
            self.changeColBounds(0, *BOUNDS)
        return super().run()
highspy.Highs = Highs
"""


def assert_expected(name, result):
    if EXPECTED[name] == "infeasible":
        assert (result.status, result.x, result.bound) == ("infeasible", None, None)
    else:
        value = pytest.approx(float(EXPECTED[name]), rel=1e-7, abs=0)
        assert (result.status, result.objective) == ("optimal", value)


@pytest.mark.parametrize("name", EXPECTED)
def test_the_known_faults(name):
    if EXPECTED[name] == "refused":
        with pytest.raises(InputError, match=r"lp_solve's LP format.*-wfmps"):
            acpgnn.read(FAULTS / name)
    else:
        assert_expected(name, acpgnn.solve(acpgnn.read(FAULTS / name), workers=1 + len(name) % 2))


@pytest.mark.parametrize(
    "name",
    [
        "timestamps_cont.lp",
        "budget_infeasible.lp",
        "five_jobs_bigm_1e7.mps",
        "semi_inf_must.lp",
        "tiny_costs.lp",
        "huge_coef.lp",
        "presolve_infeasible_11.mps",
    ],
)
def test_the_known_faults_without_exact_arithmetic(floats_only, name):
    assert_expected(name, acpgnn.solve(acpgnn.read(FAULTS / name), method="solver"))


@pytest.mark.parametrize("name", ["tiny_coef_must.lp", "tiny_coef_cheap.lp"])
def test_scaling_finds_the_optimum_that_tiny_coefficients_hide(floats_only, name):
    result = acpgnn.solve(acpgnn.read(FAULTS / name), method="solver")
    assert result.objective == pytest.approx(float(EXPECTED[name]), rel=1e-7)


@pytest.mark.parametrize(
    ("size", "violation", "feasible"),
    [(1, 9e-7, True), (1, 2e-6, False), (1e6, 1, False), (1e9, 1e-3, True), (1e9, 3e-3, False)],
)
def test_the_check_a_start_and_a_merge_share_one_rule(size, violation, feasible):
    problem = Problem([0, 1], [[-1, 1]], 1, lower=[size, 0])
    x = np.array([size, size + 1 - violation])
    assert acpgnn.check(problem, x).feasible == feasible
    assert started(problem, x).incumbent.found == feasible
    state = started(problem, [size, size + 5])
    state.incumbent.offer_block(np.array([1], np.int32), x[1:])
    assert (state.x[1] == x[1]) == feasible


def test_a_bound_has_the_same_allowance():
    problem = Problem([1], upper=1e9)
    assert [acpgnn.check(problem, [1e9 + over]).feasible for over in (5e-4, 1)] == [True, False]


@pytest.mark.parametrize("method", ["auto", "solver"])
@pytest.mark.parametrize("bounds", [(5, 4), (0, 0)], ids=["infeasible", "optimal"])
def test_a_false_verdict_is_refuted_and_the_search_goes_on(in_new_processes, method, bounds):
    in_new_processes(f"BOUNDS = {bounds}" + LYING_HIGHS)
    result = acpgnn.solve(mixed_problem(), method=method, workers=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(24.5))


def test_a_proof_in_doubt_is_not_reported_and_the_result_says_why(floats_only, caplog):
    problem = Problem([1, 1], [[1e13, 1]], 3.5, 2e13, upper=[3, np.inf], integrality=1)
    result = acpgnn.solve(problem, method="solver")
    assert (result.status, result.objective, result.bound) == ("feasible", 1, None)
    assert "differ by a factor of 1e+13" in result.reason and result.reason in caplog.text


def test_a_big_m_without_bounds_still_gives_a_schedule(floats_only):
    """Two jobs of lengths 4 and 5 on one machine."""
    rows = [[1, -1, 1e11], [-1, 1, -1e11]]
    problem = Problem(
        [1, 1, 0], rows, -np.inf, [1e11 - 4, -5], upper=[np.inf, np.inf, 1], integrality=[0, 0, 1]
    )
    assert acpgnn.solve(problem, method="solver").x == pytest.approx([0, 4, 1])


@pytest.mark.parametrize(("floor", "status", "value"), [(0, "optimal", 7), (1, "infeasible", None)])
def test_a_model_without_variables_gives_its_constant(floor, status, value):
    result = acpgnn.solve(Problem([], np.zeros((1, 0)), floor, offset=7))
    assert (result.status, result.objective, result.bound) == (status, value, value)
