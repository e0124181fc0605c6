"""HiGHS, through highspy."""

import time
from typing import Any

import highspy
import numpy as np

from acpgnn.model.arrays import Floats
from acpgnn.solvers.base import Outcome, Report, Solver, Task

_STATUS = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kUnboundedOrInfeasible": "unbounded",
    "kTimeLimit": "limit",
    "kSolutionLimit": "limit",
}
_PROFILES: dict[str, dict[str, Any]] = {
    "default": {},
    "first": {"mip_max_improving_sols": 1},
    "interior": {"solver": "ipx", "run_crossover": "off", "ipm_optimality_tolerance": 1e-4},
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


class Highs(Solver):
    _threads = 0  # of the scheduler, which the whole process shares

    def solve(self, task: Task, report: Report | None = None) -> Outcome:
        milp = task.milp
        if task.threads != Highs._threads:
            highspy.Highs.resetGlobalScheduler(True)
            Highs._threads = task.threads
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
        if task.tolerance:
            options["mip_feasibility_tolerance"] = task.tolerance
            options["primal_feasibility_tolerance"] = task.tolerance
        for name, value in (options | _PROFILES[task.profile]).items():
            highs.setOptionValue(name, value)
        loaded = highs.passModel(
            len(milp.cost), len(milp.row_lower), len(milp.entry_row), 1, 1, 0.0,
            milp.cost, milp.lower, milp.upper, milp.row_lower, milp.row_upper,
            milp.column_start, milp.entry_row, milp.entry_value, milp.kind.astype(np.int32),
        )  # fmt: skip
        if loaded == highspy.HighsStatus.kError:
            return Outcome("error", message="HiGHS rejected the model's coefficients")
        is_mip = bool(milp.kind.any())
        if task.start is not None and is_mip:
            highs.setSolution(_solution(task.start))
        if report is not None:
            _subscribe(highs, report)
        highs.run()

        info, reason = highs.getInfo(), highs.getModelStatus().name
        if task.profile == "interior":
            return _interior_outcome(highs.getSolution(), reason)
        status = _STATUS.get(reason, "error")
        found = info.primal_solution_status == int(highspy.kSolutionStatusFeasible)
        bound = info.mip_dual_bound if is_mip else -np.inf
        return Outcome(
            status,
            np.array(highs.getSolution().col_value) if found or status == "optimal" else None,
            bound if status in ("limit", "optimal") else -np.inf,
            work=max(0, info.simplex_iteration_count),
            message=f"HiGHS ended with {reason}",
        )


def _interior_outcome(solution: Any, reason: str) -> Outcome:
    """Without crossover, HiGHS calls an answer unknown that is good enough for a guide."""
    if reason in ("kOptimal", "kUnknown") and solution.value_valid and solution.dual_valid:
        return Outcome("limit", np.array(solution.col_value), duals=np.array(solution.row_dual))
    return Outcome("limit")


def _solution(x: Floats) -> Any:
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
