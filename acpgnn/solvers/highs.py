"""HiGHS, through highspy."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import highspy
import numpy as np

from acpgnn.model.arrays import Floats
from acpgnn.solvers.base import LP_METHODS, Outcome, OutcomeStatus, Report, Solver, Task
from acpgnn.solvers.options import apply_options

_STATUS: dict[Any, OutcomeStatus] = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kUnboundedOrInfeasible": "unbounded",
    "kTimeLimit": "limit",
    "kSolutionLimit": "limit",
    "kIterationLimit": "limit",
    "kMemoryLimit": "limit",
    "kObjectiveBound": "limit",
    "kObjectiveTarget": "limit",
    "kSolveError": "limit",  # its point misses the tolerance, and is repaired like any other
}
_EMPHASES: dict[str, dict[str, Any]] = {
    "default": {},
    "first": {"mip_max_improving_sols": 1},
    "simplex": {"solver": "simplex"},
    "interior": {"solver": "ipx"},
    "quick": {
        "mip_heuristic_run_feasibility_jump": False,
        "mip_detect_symmetry": False,
        "mip_allow_restart": False,
        "mip_heuristic_run_rins": False,
        "mip_heuristic_run_rens": False,
        "mip_heuristic_run_root_reduced_cost": False,
    },
}
_BOUND_INTERVAL = 0.5


def loaded(task: Task) -> Any:
    """A new HiGHS object with the task's model and options; None if it rejects the numbers."""
    milp = task.milp
    if task.threads != Highs.threads:
        highspy.Highs.resetGlobalScheduler(True)
        Highs.threads = task.threads
    highs = highspy.Highs()  # a reused object would keep its clock running
    options = {
        "output_flag": False,
        "threads": task.threads,
        "time_limit": float(task.time_limit),
        "random_seed": task.seed,
        "mip_rel_gap": task.gap,
        "mip_abs_gap": 0.0 if task.proving else 1e-9,
        "presolve": "choose" if task.presolve else "off",
        "small_matrix_value": 1e-12,  # it drops smaller ones, and this is its least
        "large_matrix_value": 1e20,
    }
    if task.node_limit is not None:
        options["mip_max_nodes"] = task.node_limit
    if task.tolerance:
        options["mip_feasibility_tolerance"] = task.tolerance
        options["primal_feasibility_tolerance"] = task.tolerance
    for name, value in (options | _EMPHASES[task.emphasis]).items():
        highs.setOptionValue(name, value)
    apply_options(task, "HiGHS", partial(_assign, highs))
    status = highs.passModel(
        len(milp.cost), len(milp.row_lower), len(milp.entry_row), 1, 1, 0.0,
        milp.cost, milp.lower, milp.upper, milp.row_lower, milp.row_upper,
        milp.column_start, milp.entry_row, milp.entry_value, milp.kind.astype(np.int32),
    )  # fmt: skip
    return None if status == highspy.HighsStatus.kError else highs


def _assign(highs: Any, name: str, value: Any) -> None:
    if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
        raise ValueError(name)


class Highs(Solver):
    threads = 0  # of the scheduler of the thread that solves

    def solve(self, task: Task, report: Report | None = None) -> Outcome:
        milp, highs = task.milp, loaded(task)
        if highs is None:
            return Outcome("error", message="HiGHS rejected the model's coefficients")
        is_mip = bool(milp.kind.any())
        if task.start is not None and is_mip:
            highs.setSolution(as_solution(task.start))
        if report is not None:
            _subscribe(highs, report)
        if task.incumbent is not None:
            _listen(highs, task.incumbent)
        highs.run()

        info, reason = highs.getInfo(), highs.getModelStatus().name
        if task.emphasis in LP_METHODS:
            return _lp_outcome(highs, reason)
        status = _STATUS.get(reason, "error")
        found = info.primal_solution_status == int(highspy.kSolutionStatusFeasible)
        x = np.array(highs.getSolution().col_value)
        if doubtful := reason == "kSolveError":  # it marks its point as invalid, but keeps it
            found = len(x) == len(milp.cost) and bool(np.isfinite(x).all())
        bound = info.mip_dual_bound if is_mip and not doubtful else -np.inf
        return Outcome(
            status,
            x if found or status == "optimal" else None,
            bound if status in ("limit", "optimal") else -np.inf,
            work=max(0, info.simplex_iteration_count),
            message=f"HiGHS ended with {reason}",
        )


def _lp_outcome(highs: Any, reason: str) -> Outcome:
    """The status is never a verdict, since the LP stands for a model with integers."""
    solution, basis = highs.getSolution(), highs.getBasis()
    if reason == "kInfeasible":
        return Outcome("limit", bound=np.inf)
    if reason not in ("kOptimal", "kUnknown") or not (solution.value_valid and solution.dual_valid):
        return Outcome("limit")
    statuses = [each.value for each in (*basis.col_status, *basis.row_status)]
    return Outcome(
        "limit",
        np.array(solution.col_value),
        highs.getInfo().objective_function_value if reason == "kOptimal" else -np.inf,
        duals=np.array(solution.row_dual),
        basis=np.array(statuses, np.uint8) if basis.valid else None,
    )


def as_solution(x: Floats) -> Any:
    solution = highspy.HighsSolution()
    solution.col_value = x
    return solution


def _subscribe(highs: Any, report: Report) -> None:
    last_sent = time.monotonic()

    def send_bound(event: Any) -> None:
        nonlocal last_sent
        if time.monotonic() - last_sent > _BOUND_INTERVAL:
            last_sent = time.monotonic()
            report(Outcome("running", bound=event.data_out.mip_dual_bound))

    highs.cbMipImprovingSolution.subscribe(
        lambda event: report(Outcome("running", np.array(event.data_out.mip_solution)))
    )
    highs.cbMipInterrupt.subscribe(send_bound)


def _listen(highs: Any, incumbent: Callable[[], Floats | None]) -> None:
    def offer(event: Any) -> None:
        if (x := incumbent()) is not None:
            event.data_in.setSolution(x)

    highs.cbMipUserSolution.subscribe(offer)
