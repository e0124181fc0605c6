"""It holds for PuLP 3 and for PuLP 4, which needs Python 3.12 and reports statuses differently."""

import pulp
import pytest

from acpgnn.pulp import ACPGNN
from tests.helpers import market_split

SINCE_4 = hasattr(pulp, "LpSolveStatus")


def outcome(problem, **options):
    """The status, and whether there is a solution."""
    answer = problem.solve(ACPGNN(**{"msg": False} | options))
    if SINCE_4:
        return answer.status.name, answer.has_solution
    assert answer == problem.status
    return pulp.LpStatus[answer], pulp.LpSolution[problem.sol_status]


def small(upper=3.5):
    problem = pulp.LpProblem("small", pulp.LpMaximize)
    x = problem.add_variable("x", 0, cat=pulp.LpInteger)
    problem += 2 * x + 1
    problem += x >= 1, "least"
    if upper is not None:
        problem += x <= upper, "most"
    return problem, x


def hard():
    model, solution = market_split()
    problem = pulp.LpProblem("hard")
    xs = [problem.add_variable(f"x{j}", cat=pulp.LpBinary) for j in range(len(solution))]
    problem += pulp.lpSum(xs)
    for row, side in zip(model.matrix.toarray().tolist(), model.row_upper.tolist(), strict=True):
        problem += pulp.lpDot(row, xs) == side
    for x, value in zip(xs, solution.tolist(), strict=True):
        x.setInitialValue(value)
    return problem, solution.sum()


def test_an_optimum_its_values_and_its_log(capsys):
    problem, x = small()
    assert outcome(problem, msg=True) == ("Optimal", True if SINCE_4 else "Optimal Solution Found")
    assert (x.value(), problem.objective.value()) == (3, 7)
    assert problem.get_constraint_by_name("most").slack == 0.5
    assert "operator" in capsys.readouterr().out
    outcome(problem, mip=False, options=["seed=3", "workers 1"])
    assert (x.value(), problem.solver.result.overview.cores) == (3.5, 1)
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(("upper", "status"), [(0.5, "Infeasible"), (None, "Unbounded")])
def test_other_proofs(upper, status):
    assert outcome(small(upper)[0])[0] == status


def test_a_warm_start_is_a_solution_and_no_proof():
    problem, objective = hard()
    found = outcome(problem, timeLimit=0.5, warmStart=True, threads=1)
    assert found == (("TimeLimit", True) if SINCE_4 else ("Optimal", "Solution Found"))
    assert problem.objective.value() == objective
    cold = outcome(problem, timeLimit=0.5)
    assert cold == (("TimeLimit", False) if SINCE_4 else ("Not Solved", "No Solution Found"))


def test_a_problem_without_an_objective():
    problem = pulp.LpProblem("any")
    x = problem.add_variable("x")
    problem += x == 2
    assert outcome(problem)[0] == "Optimal" and x.value() == 2


def test_options_survive_a_copy_and_unknown_ones_are_refused():
    solver = ACPGNN(timeLimit=3, gapRel=0.1, stall=2).copy()
    assert solver.toDict().items() >= {"timeLimit": 3, "gapRel": 0.1, "stall": 2}.items()
    with pytest.raises(pulp.PulpSolverError, match="no option 'timeLimt'"):
        outcome(small()[0], timeLimt=5)


def test_the_standard_keywords(tmp_path, caplog, capsys):
    problem, objective = hard()
    keywords = {"keepFiles": False, "timeMode": "elapsed", "presolve": None, "maxNodes": 5}
    log = tmp_path / "log"
    outcome(problem, msg=True, warmStart=True, gapAbs=objective + 1, logPath=str(log), **keywords)
    assert problem.solver.result.stopped_by == "gap"
    assert "stopped at the gap" in log.read_text() == capsys.readouterr().out
    assert caplog.messages == ["the option maxNodes has no effect on acpgnn"]


def test_crossed_bounds_are_infeasible():
    problem, x = small()
    x.lowBound, x.upBound = 3, 2
    assert outcome(problem)[0] == "Infeasible" and "'x'" in problem.solver.result.reason


def test_it_is_found_by_name_and_survives_a_dictionary():
    solver = pulp.getSolverFromDict(pulp.getSolver("ACPGNN", msg=False, timeLimit=7).toDict())
    assert isinstance(solver, ACPGNN) and solver.timeLimit == 7
    assert "ACPGNN" in pulp.listSolvers()
