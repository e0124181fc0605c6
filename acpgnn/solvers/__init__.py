"""HiGHS, SCIP and Gurobi behind one protocol. Workers import this package, so keep it light."""

import importlib
import importlib.util

from acpgnn.errors import InputError, missing_extra
from acpgnn.solvers.base import Solver

EXACT = "exact"  # not for users to choose: it settles small models with doubtful numbers
_SOLVERS = {
    "highs": ("highspy", "acpgnn.solvers.highs", "Highs"),
    "scip": ("pyscipopt", "acpgnn.solvers.scip", "Scip"),
    "gurobi": ("gurobipy", "acpgnn.solvers.gurobi", "Gurobi"),
    EXACT: ("numpy", "acpgnn.solvers.exact.branching", "Exact"),
}
SOLVER_NAMES = ("highs", "scip", "gurobi")


def require_solver(name: str) -> None:
    if name not in _SOLVERS:
        raise InputError(f"unknown solver {name!r}; choose from {', '.join(SOLVER_NAMES)}")
    package = _SOLVERS[name][0]
    if importlib.util.find_spec(package) is None:
        raise missing_extra(package, "gurobi" if name == "gurobi" else "all", f"solver {name}")


def load_solver(name: str) -> Solver:
    require_solver(name)
    _, module, class_name = _SOLVERS[name]
    solver: Solver = getattr(importlib.import_module(module), class_name)()
    return solver
