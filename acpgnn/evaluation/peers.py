"""Other solvers as methods to compare with.

A run has a process to itself and never loads highspy, which clashes with ortools. Improvements
are as each peer reports them, and only the final solution is checked.
"""

import ctypes
import os
import re
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import scipy.sparse as sp

from acpgnn.errors import InputError, import_extra
from acpgnn.io import write
from acpgnn.io.solution import read_given_values
from acpgnn.model.arrays import SEMI_CONTINUOUS, Floats
from acpgnn.model.feasibility import check
from acpgnn.model.problem import Problem
from acpgnn.runtime.lifetime import core_count
from acpgnn.search.reporting.result import Result
from acpgnn.settings import Settings

History = list[tuple[float, float]]
_NUMBER = r"([-+]?\d[\d.e+-]*)"


def run_peer(problem: Problem, settings: Settings) -> Result:
    if (problem.integrality >= SEMI_CONTINUOUS).any():
        raise InputError(f"{settings.method} does not take semi-continuous variables")
    # The peers get a plain minimisation, with names that any reader takes.
    sign = -1 if problem.maximize else 1
    plain = Problem(
        sign * problem.cost, problem.matrix, problem.row_lower, problem.row_upper,
        lower=problem.lower, upper=problem.upper, integrality=problem.integrality, name="model",
    )  # fmt: skip
    x, logged, seconds = PEERS[str(settings.method)](plain, settings)
    if x is None or not check(problem, x).feasible:
        return Result("unknown", None, None, None, seconds, (), ())
    objective = problem.objective(x)
    # The history ends when the peer first had a solution as good as the one that it returns.
    last = sign * (objective - problem.offset)
    worse = [(at, value) for at, value in logged[:-1] if value > last + 1e-9 * abs(last)]
    history = [(at, sign * value + problem.offset) for at, value in worse]
    history.append((logged[len(worse)][0] if logged else seconds, objective))
    return Result("feasible", x, objective, None, seconds, (), tuple(history))


def _cp_sat(problem: Problem, settings: Settings) -> tuple[Floats | None, History, float]:
    builder = import_extra("ortools.linear_solver.python.model_builder_helper", "peers", "cp-sat")
    model = builder.ModelBuilderHelper()
    vectors = (problem.lower, problem.upper, problem.cost, problem.row_lower, problem.row_upper)
    model.fill_model_from_sparse_data(*map(np.array, vectors), sp.csr_matrix(problem.matrix.copy()))
    for column in np.flatnonzero(problem.integrality).tolist():
        model.set_var_integrality(column, True)
    solver = builder.ModelSolverHelper("sat")
    solver.set_time_limit_in_seconds(settings.time_limit)
    workers = settings.workers or core_count()
    solver.set_solver_specific_parameters(f"num_workers:{workers} random_seed:{settings.seed}")
    solver.enable_output(True)
    began = time.monotonic()
    log = _printed_by(lambda: solver.solve(model))
    x = np.array(solver.variable_values()) if solver.has_solution() else None
    return x, _history(rf"^#\d+ +{_NUMBER}s best:{_NUMBER}", log), time.monotonic() - began


def _local_mip(problem: Problem, settings: Settings) -> tuple[Floats | None, History, float]:
    solver = import_extra("localmip_py", "peers", "local-mip").LocalMIP()
    with tempfile.TemporaryDirectory() as name:
        model, solution = Path(name) / "model.mps", Path(name) / "best.sol"
        write(problem, model)
        solver.set_model_file(str(model))
        solver.set_sol_path(str(solution))
        solver.set_time_limit(settings.time_limit)
        solver.set_random_seed(settings.seed + 1)
        solver.set_log_obj(True)
        began = time.monotonic()
        log = _printed_by(solver.run)
        seconds = time.monotonic() - began
        if not solver.is_feasible():
            return None, [], seconds
        values = solution.read_text().splitlines()[1:]  # after a heading of its own
        # A file needs some content even if all values are zero; its objective is not compared.
        solution.write_text("\n".join(["=obj= 0", *values]))
        x = np.nan_to_num(read_given_values(problem, solution, quiet=True))
        history = _history(rf"\[ *{_NUMBER}\] obj\*: {_NUMBER}", log)
        return x, history, seconds


def _balans(problem: Problem, settings: Settings) -> tuple[Floats | None, History, float]:
    """With its own defaults. Each solution is dated when its SCIP finds it."""
    balans = import_extra("balans.solver", "peers", "balans")
    from pyscipopt import SCIP_EVENTTYPE

    history: History = []

    def note(value: float) -> None:
        if not history or value < history[-1][1] - 1e-9 * abs(value):
            history.append((time.monotonic() - began, value))

    def watched_mip(*arguments: Any, **keywords: Any) -> Any:
        mip = create_mip(*arguments, **keywords)
        # Some of its solves have another objective, so the value is summed here.
        cost = dict(zip(problem.column_names, problem.cost.tolist(), strict=True))
        terms = [(each, cost[each.name]) for each in mip.variables if cost[each.name]]

        def found(model: Any, _event: object) -> None:
            best = model.getBestSol()
            note(sum(factor * model.getSolVal(best, each) for each, factor in terms))

        mip.model.attachEventHandlerCallback(found, [SCIP_EVENTTYPE.BESTSOLFOUND])
        return mip

    class Deadline(balans.MaxRuntime):  # type: ignore[name-defined]
        """Balans limits its solves only by a criterion of this class."""

        def __call__(self, _rng: object, best: Any, _current: object) -> bool:
            return time.monotonic() - began >= settings.time_limit or not best.solution()

    create_mip = balans.create_mip_solver
    first = min(10.0, settings.time_limit)  # its default, which it refuses in a shorter run
    solver = balans.Balans(
        stop=Deadline(settings.time_limit), seed=settings.seed + 1, timelimit_first_solution=first
    )
    watching = mock.patch.object(balans, "create_mip_solver", watched_mip)  # it has no hook
    with tempfile.TemporaryDirectory() as name, watching:
        write(problem, model := Path(name) / "model.mps")
        began = time.monotonic()
        result = solver.solve(str(model))
    if result is None or not result.best_state.solution():
        return None, [], time.monotonic() - began
    values = result.best_state.solution()
    by_name = {each.name: values[each.getIndex()] for each in solver.instance.mip.variables}
    return (
        np.array([by_name[name] for name in problem.column_names]),
        history,
        time.monotonic() - began,
    )


def _history(pattern: str, log: str) -> History:
    return [(float(at), float(value)) for at, value in re.findall(pattern, log, re.MULTILINE)]


def _printed_by(native_call: Callable[[], object]) -> str:
    saved = os.dup(1)
    with tempfile.TemporaryFile("w+", errors="replace") as file:
        os.dup2(file.fileno(), 1)
        try:
            native_call()
        finally:
            ctypes.CDLL(None).fflush(None)
            os.dup2(saved, 1)
            os.close(saved)
        file.seek(0)
        return file.read()


PEERS: dict[str, Callable[[Problem, Settings], tuple[Floats | None, History, float]]] = {
    "cp-sat": _cp_sat,
    "local-mip": _local_mip,
    "balans": _balans,
}
