"""What a solve gives back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from acpgnn.model.arrays import Floats, Ints
from acpgnn.solvers.base import OutcomeStatus

Status = Literal["optimal", "feasible", "infeasible", "unbounded", "unknown"]
Ending = Literal[
    "time_limit", "proof", "gap", "target", "stall", "iterations", "stop", "signal", "exhausted",
    "error",
]  # fmt: skip


@dataclass(frozen=True, slots=True)
class Step:
    """One iteration of a search.

    Attributes:
        time: Seconds from the start of the run to its end.
        objective: The incumbent's after it, in the model's own sense.
        k: The number of blocks at the time.
        block_size: The number of variables that it freed.
        status: `optimal` if the block was solved, `limit` if its time ran out, or what else ended
            it.
        operator: The operator or method that made it.
        gain: How much it improved the objective.
        seconds: From handing the job out to its answer.
        solver_seconds: The part of that inside the solver.
        effort: `seconds`, or in a repeatable run an estimate of it from counted work.
        block: With `trace_blocks`, the indices of the freed variables, if it was a block.
        blocks: How many blocks it stands for. A sweep solves many, whose mean size is `block_size`.
    """

    time: float
    objective: float | None
    k: int
    block_size: int
    status: OutcomeStatus
    operator: str
    gain: float
    seconds: float
    solver_seconds: float
    effort: float
    block: Ints | None = field(default=None, repr=False, compare=False)
    blocks: int = 1


@dataclass(frozen=True)
class Overview:
    """What a run worked on, and with what.

    Attributes:
        variables: How many the model has: the sum of the next three.
        binaries: Integers from 0 to 1.
        integers: The other integers.
        continuous: Continuous variables.
        semi_continuous: Those of any kind that may be zero whatever their bounds.
        constraints: How many the model has.
        equalities: Those of them that are equalities.
        nonzeros: In the matrix.
        cores: How many the run used.
        solver: The external solver.
        device: Where the GNN or the LP ran.
        presolve: What became of presolve, in words; None while that is open.
        removed_variables: By presolve.
        removed_constraints: By presolve.
        removed_nonzeros: By presolve.
        gnn_used: Whether the network answered.
        why_no_gnn: Why it did not.
        tableau_blocks: How many blocks the tableau solver took.
        external_blocks: How many went to `solver`.
        gpu_blocks: How many of the tableau solver's were solved on a GPU.
        units: How many units the model falls into; 0 if it has none, or none were looked for.
        linking_constraints: How many constraints tie those units together.
    """

    variables: int = 0
    binaries: int = 0
    integers: int = 0
    continuous: int = 0
    semi_continuous: int = 0
    constraints: int = 0
    equalities: int = 0
    nonzeros: int = 0
    cores: int = 0
    solver: str = ""
    device: str = "cpu"
    presolve: str | None = None
    removed_variables: int = 0
    removed_constraints: int = 0
    removed_nonzeros: int = 0
    gnn_used: bool = False
    why_no_gnn: str | None = None
    tableau_blocks: int = 0
    external_blocks: int = 0
    gpu_blocks: int = 0
    units: int = 0
    linking_constraints: int = 0


@dataclass(frozen=True)
class Contribution:
    """One operator's part in a run. The gains add up to the way from first solution to last.

    Attributes:
        name: The operator's.
        seconds: Of the cores' time.
        calls: How many jobs it began.
        improvements: How often it improved the incumbent. The first solution counts, without a
            gain.
        gain: By how much in all.
        error: Why it was dropped, if it was.
    """

    name: str
    seconds: float
    calls: int
    improvements: int
    gain: float
    error: str | None = None  # why it was dropped, if it failed


@dataclass(frozen=True)
class Improvement:
    """What the callback gets.

    Attributes:
        time: Seconds since the run began.
        objective: The new incumbent's.
        x: The new incumbent, as the callback's own copy.
    """

    time: float
    objective: float
    x: Floats


@dataclass(frozen=True)
class Result:
    """What `solve` returns. Objectives and bounds are in the model's own sense, with its constant.

    Attributes:
        status: `optimal`, `feasible`, `infeasible`, `unbounded` or `unknown`.
        x: The best solution, checked against the model; None if there is none.
        objective: Its objective.
        bound: A proved bound on the optimum, if there is one.
        seconds: How long the run took.
        trace: Its iterations.
        history: The time and the objective of each improvement.
        interrupted: Whether a signal ended it.
        reason: Why a solver's proof is not reported, or which bounds cross.
        stopped_by: What ended it; docs/solving.md lists the values.
        overview: The model's size, and what the run used.
        operators: What each operator did.
        bounds: The time and the value of each better bound.
    """

    status: Status
    x: Floats | None = field(repr=False)
    objective: float | None
    bound: float | None
    seconds: float
    trace: tuple[Step, ...] = field(repr=False)
    history: tuple[tuple[float, float], ...] = field(repr=False)
    interrupted: bool = False
    reason: str | None = None
    stopped_by: Ending | None = None
    overview: Overview | None = field(default=None, repr=False)
    operators: tuple[Contribution, ...] = field(default=(), repr=False)
    bounds: tuple[tuple[float, float], ...] = field(default=(), repr=False)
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
        """The length of the trace."""
        return len(self.trace)

    @property
    def gap(self) -> float | None:
        """The relative distance between the objective and the bound; None without either."""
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
