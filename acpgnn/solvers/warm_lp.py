"""An LP that HiGHS solves again and again from its last basis. For workers only."""

import time

import highspy
import numpy as np

from acpgnn.model.arrays import Bytes, Floats
from acpgnn.solvers.base import Milp, Task
from acpgnn.solvers.highs import loaded

# Simplex strategies: the one keeps its basis under new bounds, and the other under new costs.
_DUAL, _PRIMAL = 1, 4
_DEVEX = 1  # steepest edge would first spend one solve for each row on its weights


class WarmLp:
    """Raises ValueError if HiGHS rejects the numbers. It is a guide, and so is not scaled."""

    def __init__(self, lp: Milp, basis: Bytes, seed: int) -> None:
        self._highs = loaded(Task(lp, np.inf, seed=seed, emphasis="simplex"))
        if self._highs is None:
            raise ValueError("HiGHS rejected the coefficients")
        self._lower, self._upper = lp.lower, lp.upper
        self._costs_changed = False
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
        statuses = np.array([highspy.HighsBasisStatus(each) for each in range(5)], object)[basis]
        start = highspy.HighsBasis()
        start.col_status = statuses[: len(lp.cost)].tolist()
        start.row_status = statuses[len(lp.cost) :].tolist()
        start.valid, start.alien = True, False
        self._highs.setBasis(start)

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        at = np.flatnonzero((lower != self._lower) | (upper != self._upper)).astype(np.int32)
        self._highs.changeColsBounds(len(at), at, lower[at], upper[at])
        self._lower, self._upper = lower, upper

    def set_costs(self, cost: Floats) -> None:
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        self._costs_changed = True

    def solve(self, deadline: float, ceiling: float = np.inf) -> Floats | None:
        """The optimum. None, and the basis as it was, without one below `ceiling` in the time."""
        highs, seconds = self._highs, deadline - time.monotonic()
        if seconds <= 0:
            return None
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        highs.setOptionValue("simplex_strategy", _PRIMAL if self._costs_changed else _DUAL)
        self._costs_changed = False
        highs.setOptionValue("objective_bound", ceiling)
        basis = highs.getBasis()
        highs.run()
        if highs.getModelStatus().name == "kOptimal" and highs.getObjectiveValue() <= ceiling:
            return np.array(highs.getSolution().col_value)
        highs.setBasis(basis)
        return None
