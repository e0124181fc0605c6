"""What a solve gives back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from acpgnn.model.arrays import Floats
from acpgnn.search.state import Step

Status = Literal["optimal", "feasible", "infeasible", "unbounded", "unknown"]


@dataclass(frozen=True)
class Improvement:
    """What the callback gets. `x` is the callback's own copy."""

    time: float
    objective: float
    x: Floats


@dataclass(frozen=True)
class Result:
    """Objectives and the bound are in the model's own sense, with its constant."""

    status: Status
    x: Floats | None = field(repr=False)
    objective: float | None
    bound: float | None
    seconds: float
    trace: tuple[Step, ...] = field(repr=False)
    history: tuple[tuple[float, float], ...] = field(repr=False)  # (time, objective) improvements
    interrupted: bool = False
    reason: str | None = None  # why a solver's proof is not reported, if there was one

    @property
    def iterations(self) -> int:
        return len(self.trace)

    @property
    def gap(self) -> float | None:
        if self.objective is None or self.bound is None:
            return None
        # Unproved, a difference of 1e-9 is a real gap on a model with tiny costs.
        return relative_gap(self.objective, self.bound, 1e-9 if self.status == "optimal" else 0.0)


def relative_gap(first: float, second: float, negligible: float = 1e-9) -> float:
    """The primal gap of Berthold (2013): from 0 to 1, and 1 for opposite signs."""
    if abs(first - second) <= negligible:
        return 0.0
    return 1.0 if first * second < 0 else abs(first - second) / max(abs(first), abs(second))


def primal_integral(history: Sequence[tuple[float, float]], best: float, horizon: float) -> float:
    """The primal gap integrated over the time limit, in seconds."""
    times = [0.0, *(min(time, horizon) for time, _ in history), horizon]
    gaps = [1.0, *(relative_gap(value, best) for _, value in history)]
    return float(np.dot(np.diff(times), gaps))
