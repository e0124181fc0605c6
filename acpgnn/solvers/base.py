"""What a solver is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from acpgnn.arrays import Bytes, Floats, Ints

RELATIVE_GAP = 1e-7

# "quick" skips the set-up that a small block does not repay; "first" stops at any solution.
# "interior" is HiGHS's alone: an LP by interior point, roughly and with its duals.
Profile = Literal["default", "quick", "first", "interior"]


@dataclass(frozen=True)
class Milp:
    """A minimisation problem, with its matrix stored by column."""

    cost: Floats
    lower: Floats
    upper: Floats
    kind: Bytes
    column_start: Ints
    entry_row: Ints
    entry_value: Floats
    row_lower: Floats
    row_upper: Floats

    @property
    def entry_column(self) -> Ints:
        return np.repeat(np.arange(len(self.cost), dtype=np.int32), np.diff(self.column_start))


@dataclass(frozen=True)
class Task:
    milp: Milp
    time_limit: float
    start: Floats | None = None
    seed: int = 0
    profile: Profile = "default"
    threads: int = 1
    integer_tolerance: float | None = None  # tighter than the solver's own, for big-M rows


@dataclass(frozen=True)
class Outcome:
    """A solver's answer, or news from one that is still running.

    Solvers end with `optimal`, `limit`, `infeasible`, `unbounded`, `error` or `refused`, and
    report `running` on the way. The pool adds `paused`, `killed` and `crashed`.
    """

    status: str
    x: Floats | None = None
    bound: float = -np.inf
    work: float = 0.0  # simplex iterations: a cost that repeats where seconds do not
    seconds: float = 0.0
    message: str = ""
    duals: Floats | None = None


Report = Callable[[Outcome], None]


class Solver(Protocol):
    def solve(self, task: Task, report: Report | None = None) -> Outcome:
        """Solve the task, passing each better solution to `report` as it is found.

        `unbounded` may stand for "infeasible or unbounded"; `solve_task` tells them apart.
        """
