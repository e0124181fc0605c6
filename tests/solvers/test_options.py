"""A user's parameters for the external solver."""

import numpy as np
import pytest

import acpgnn
from acpgnn import InputError
from acpgnn.env import LNSEnv
from acpgnn.kernels.model import build_model
from acpgnn.solvers import load_solver
from acpgnn.solvers.base import Task

PROBLEM = acpgnn.generate("auction", size=400)
AT_ONCE = {
    "highs": {"time_limit": 0.0, "presolve": "off"},
    "scip": {"limits/time": 0},
    "gurobi": {"TimeLimit": 0},
    "cp-sat": {"max_time_in_seconds": 0},
}


@pytest.mark.parametrize("solver", AT_ONCE)
def test_they_reach_the_blocks_and_an_unknown_one_is_refused(solver):
    def statuses(options):
        run = {"method": "lns", "k": 3, "iterations": 1, "solver": solver}
        return {step.status for step in acpgnn.solve(PROBLEM, solver_options=options, **run).trace}

    assert (statuses(None), statuses(AT_ONCE[solver])) == ({"optimal"}, {"limit"})
    with pytest.raises(InputError, match="does not take the option absent"):
        statuses({"absent": 1})


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("gurobi", {"WorkLimit": 0.001}),
        ("gurobi", {"IterationLimit": 5}),
        ("gurobi", {"BestObjStop": 1e9}),
        ("scip", {"limits/stallnodes": 1}),
        ("scip", {"limits/bestsol": 2}),
        ("scip", {"limits/totalnodes": 1}),
        ("highs", {"objective_target": 1e9}),
    ],
)
def test_a_limit_among_them_is_no_error(solver, options):
    rng = np.random.default_rng(0)
    weights = rng.integers(1, 1000, (10, 100))
    knapsack = acpgnn.Problem(
        -weights.mean(0), weights, row_upper=weights.sum(1) / 2, upper=1, integrality=1
    )
    task = Task(build_model(knapsack).as_milp(), 600, options=options)
    assert load_solver(solver).solve(task).status == "limit"


def test_a_loose_gap_makes_no_false_claim():
    options = {"method": "lns", "k": 1, "iterations": 1}
    exact = acpgnn.solve(PROBLEM, **options)
    loose = acpgnn.solve(PROBLEM, solver_options={"mip_rel_gap": 0.9}, **options)
    assert (loose.status, loose.objective) == (exact.status, exact.objective)


def test_in_the_environment_and_on_the_command_line(cli, mixed_file):
    env = LNSEnv(PROBLEM, block_solver="external", solver_options=AT_ONCE["highs"], lp_iterations=0)
    env.reset(seed=0)
    assert env.step(range(300))[-1]["status"] == "limit"
    with pytest.raises(InputError, match="absent"):
        LNSEnv(PROBLEM, solver_options={"absent": 1})
    assert cli("solve", mixed_file, "--solver-option", "mip_rel_gap=0.5").code == 0
    assert (
        "mip_rel_gap = 'wide'"
        in cli("solve", mixed_file, "--solver-option", "mip_rel_gap=wide").err
    )
