"""The user's rules for ending a run before its time limit. The first that holds ends it."""

from dataclasses import dataclass

from acpgnn.search.reporting.result import Ending
from acpgnn.search.state import State


@dataclass(frozen=True)
class StoppingRules:
    gap: float | None = None
    target: float | None = None
    stall: float | None = None
    iterations: int | None = None
    absolute_gap: float | None = None

    def ending(self, state: State) -> Ending | None:
        """None of them applies before the first solution."""
        if (objective := state.objective) is None:
            return None
        if self.target is not None and _reaches(state, objective, self.target):
            return "target"
        if self.gap is not None and state.proof.gap <= self.gap:
            return "gap"
        if self.absolute_gap is not None and _distance(state) <= self.absolute_gap:
            return "gap"
        if self.stall is not None and state.elapsed - state.statistics.gained_at >= self.stall:
            return "stall"
        if self.iterations is not None and len(state.trace) >= self.iterations:
            return "iterations"
        return None


def _reaches(state: State, objective: float, target: float) -> bool:
    shortfall = target - objective if state.problem.maximize else objective - target
    return shortfall <= 1e-12 * abs(target)  # the objective is a running sum


def _distance(state: State) -> float:
    return (
        float("inf") if state.proof.claims.unbounded else state.incumbent.value - state.proof.bound
    )
