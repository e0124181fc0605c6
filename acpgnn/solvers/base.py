"""What a solver is given, and what it gives back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Protocol

import numpy as np

from acpgnn.model.arrays import INTEGER, Bytes, Flags, Floats, Ints

TIGHTEST_TOLERANCE = 1e-9  # the least that all three solvers take

# "quick" skips the set-up that a small block does not repay; "first" stops at any solution;
# "simplex" and "interior" are HiGHS's alone: an LP by that
# method, with its duals and its basis. "conflicts" is SCIP's: any solution, whatever it costs, by
# propagation and conflict learning, with an LP only once all integers are fixed.
Emphasis = Literal["default", "quick", "first", "simplex", "interior", "conflicts"]
LP_METHODS = ("simplex", "interior")
OutcomeStatus = Literal[
    # How a solver ends. It has `refused` the task, or its licence leaves the worker `unlicensed`.
    "optimal", "limit", "infeasible", "unbounded", "error", "refused", "unlicensed",
    "skipped",  # the job found that it had nothing to do
    "running",  # a report on the way
    "waiting",  # the job has given up its core, and answers the points that it is sent
    "paused", "killed", "crashed",  # what the pool did to its worker, or saw happen to it
    "failed",  # an exception in our own code
]  # fmt: skip
READY = "ready"  # a worker's first word, once it has loaded its solver


@dataclass(frozen=True)
class Milp:
    """A minimisation problem, with its matrix stored by column.

    A semi-continuous column is zero or within its bounds, which lie on one side of zero.
    """

    cost: Floats
    lower: Floats
    upper: Floats
    kind: Bytes
    column_start: Ints
    entry_row: Ints
    entry_value: Floats
    row_lower: Floats
    row_upper: Floats

    @cached_property
    def entry_column(self) -> Ints:
        return np.repeat(np.arange(len(self.cost), dtype=np.int32), np.diff(self.column_start))

    @cached_property
    def integer(self) -> Flags:
        return (self.kind & INTEGER).astype(bool)

    def value(self, x: Floats) -> float:
        return float(np.sum(self.cost * x))

    def row_sums(self, by_entry: Floats) -> Floats:
        return np.bincount(self.entry_row, by_entry, len(self.row_lower)).astype(float, copy=False)


@dataclass(frozen=True)
class Task:
    milp: Milp
    time_limit: float
    start: Floats | None = None
    seed: int = 0
    emphasis: Emphasis = "default"
    threads: int = 1
    tolerance: float | None = None  # tighter than the solver's own, for big-M rows
    presolve: bool = True
    gap: float = 1e-7  # relative
    node_limit: int | None = None  # ends a solve at the same point every time, unlike seconds
    proving: bool = False  # its bound and status will be taken as claims about the model
    options: Mapping[str, Any] | None = None  # the user's, by the solver's own names
    # Set in the worker: gives the newest solution found elsewhere since the last call, if any.
    incumbent: Callable[[], Floats | None] | None = None


@dataclass(frozen=True)
class NumericalRisk:
    """Numbers at which floating-point solvers are known to prove false things."""

    cause: str
    severe: bool  # even two solvers that agree


@dataclass(frozen=True)
class Outcome:
    """A job's answer, or a report from one that is still running."""

    status: OutcomeStatus
    x: Floats | None = None
    bound: float = -np.inf
    work: float = 0.0  # simplex iterations: a cost that repeats where seconds do not
    seconds: float = 0.0
    message: str = ""
    duals: Floats | None = None
    basis: Bytes | None = None  # HiGHS's status of each column, then of each row
    risk: NumericalRisk | None = None
    solver: str = ""  # set by the worker
    error: Exception | None = None  # with `failed`


Report = Callable[[Outcome], None]


class Solver(ABC):
    exact = False  # then its numbers are not scaled, and its answers need no repair

    @abstractmethod
    def solve(self, task: Task, report: Report | None = None) -> Outcome:
        """Solve the task, passing each better solution to `report` as it is found.

        `unbounded` may stand for "infeasible or unbounded"; `solve_task` tells them apart.
        """

    def interrupt(self) -> None:  # noqa: B027
        """Make `solve` return soon, if the solver holds a licence. Called from another thread."""

    def close(self) -> None:  # noqa: B027
        """Give the licence back."""


class Mailbox(Protocol):
    """The points that the parent has sent since the job began."""

    def newest(self) -> Floats | None: ...

    def wait(self) -> Floats: ...


class WorkerTask(Protocol):
    """Work for a worker that is more than one solve. It is pickled on its way there."""

    @property
    def time_limit(self) -> float: ...

    def run(self, solver: Solver, report: Report, mailbox: Mailbox) -> Outcome: ...
