"""What a solve gives back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from acpgnn.model.arrays import Floats
from acpgnn.solvers.base import OutcomeStatus

Status = Literal["optimal", "feasible", "infeasible", "unbounded", "unknown"]
Ending = Literal[
    "time_limit", "proof", "gap", "target", "stall", "iterations", "stop", "signal", "exhausted",
    "error",
]  # fmt: skip


@dataclass(frozen=True, slots=True)
class Step:
    """One iteration. `objective` is the incumbent's after it, in the model's own sense."""

    time: float
    objective: float | None
    k: int
    block_size: int
    status: OutcomeStatus
    operator: str
    gain: float
    seconds: float  # from handing the job out to its answer
    solver_seconds: float
    effort: float  # `seconds`, or in a repeatable run an estimate of it from counted work


@dataclass(frozen=True)
class Overview:
    """What a run worked on, and with what."""

    variables: int = 0
    binaries: int = 0
    integers: int = 0  # other than the binaries
    continuous: int = 0
    semi_continuous: int = 0  # these are among the three kinds above
    constraints: int = 0
    equalities: int = 0
    nonzeros: int = 0
    cores: int = 0
    solver: str = ""
    device: str = "cpu"
    presolve: str | None = None  # what became of it, in words; None while that is open
    removed_variables: int = 0
    removed_constraints: int = 0
    removed_nonzeros: int = 0
    gnn_used: bool = False
    why_no_gnn: str | None = None


@dataclass(frozen=True)
class Contribution:
    """One operator's part in a run. The gains add up to the way from first solution to last."""

    name: str
    seconds: float
    calls: int
    improvements: int  # the first solution is one, without a gain
    gain: float
    error: str | None = None  # why it was dropped, if it failed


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
    reason: str | None = None  # why a solver's proof is not reported, or which bounds cross
    stopped_by: Ending | None = None
    overview: Overview | None = field(default=None, repr=False)
    operators: tuple[Contribution, ...] = field(default=(), repr=False)
    bounds: tuple[tuple[float, float], ...] = field(default=(), repr=False)  # (time, bound)
    _names: Sequence[str] | None = field(default=None, repr=False)  # None for c0, c1, ...

    @cached_property
    def values(self) -> dict[str, float] | None:
        """`x` by the model's own names."""
        if self.x is None:
            return None
        names = self._names or (f"c{column}" for column in range(len(self.x)))
        return dict(zip(names, self.x.tolist(), strict=True))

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
