"""A run's time: its deadline, and the measure of time that the search decides by."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from acpgnn.model.problem import Problem
from acpgnn.runtime.waiting import call_within

Value = TypeVar("Value")

# The last merge and the final check each read the model once. Building it measures the machine:
# on large MAXCUT they took up to 0.6 times as long as that, and a share of 0.6 overran.
_CLOSING_SECONDS_PER_NONZERO = 5e-8
_CLOSING_SHARE_OF_BUILDING = 0.7
_TURN_SHARE, _SHORTEST_TURN, _LONGEST_TURN = 0.1, 0.05, 0.4  # of the run so far; and seconds
_JOB_SHARE, _SHORTEST_JOB = 0.3, 0.25  # likewise
_SLOW_FROM_SIZE = 200_000  # nonzeros and columns; an estimate of where the set-up's time shows


@dataclass(frozen=True)
class ClockMode:
    """The limits that differ between a timed run and a repeatable one.

    A repeatable run also leaves out each operator that depends on the clock: see `auto/table.py`.
    """

    by_clock: bool  # or else no decision may depend on how long anything took
    least_step_seconds: float  # a sub-solve that is cut short does not repeat
    first_block: int  # decisions
    hardest_block: float  # effort beyond which blocks shrink, before a time limit can strike
    longest_anneal: int  # sweeps

    def measure(self, seconds: float, work: float) -> float:
        """The measure that decisions go by, of a job or of the whole run."""
        return seconds if self.by_clock else work

    def allowed(self, seconds: float) -> float:
        """A time limit for a job that would end by its own count anyway."""
        return max(seconds, 1e-3) if self.by_clock else math.inf


TIMED = ClockMode(True, 0.7, 3000, math.inf, 2_000_000)
COUNTED = ClockMode(False, 5.0, 1000, 0.2, 3000)


def clock_mode_for(workers: int, iterations: int | None) -> ClockMode:
    """With several workers, the order of their answers depends on the clock."""
    return COUNTED if workers == 1 and iterations is not None else TIMED


class Clock:
    """Any thread may read it; only the loop's thread writes to it."""

    def __init__(
        self,
        problem: Problem,
        time_limit: float,
        mode: ClockMode = TIMED,
        began: float | None = None,
        stop: threading.Event | None = None,
    ) -> None:
        self.timer: Callable[[], float] = time.monotonic
        self.began = self.timer() if began is None else began
        self.time_limit, self.mode = time_limit, mode
        self.stop = stop or threading.Event()
        self.effort = 0.0  # of all finished jobs
        self.closing = False  # no job will start any more
        self.closing_seconds = _CLOSING_SECONDS_PER_NONZERO * problem.matrix.nnz
        self._is_large = problem.matrix.nnz + problem.num_columns >= _SLOW_FROM_SIZE

    def __getstate__(self) -> dict[str, Any]:
        """For a copy of the environment. An event cannot be copied."""
        return vars(self) | {"stop": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, stop=threading.Event())

    @property
    def elapsed(self) -> float:
        return self.timer() - self.began

    @property
    def remaining(self) -> float:
        """Seconds left to search, less what the last merge and the final check will take."""
        return self.time_limit - self.closing_seconds - self.elapsed

    @property
    def now(self) -> float:
        """The time that decisions go by: counted work in a run that must repeat."""
        return self.mode.measure(self.elapsed, self.effort)

    @property
    def turn_seconds(self) -> float:
        """How long a job should keep its core: briefly at first, when each operator matters."""
        return min(self.mode.allowed(max(_TURN_SHARE * self.now, _SHORTEST_TURN)), _LONGEST_TURN)

    def patience(self, seconds: float) -> float:
        """The time limit of a job that cannot be paused. Early on, it would hold up all others."""
        early = max(_JOB_SHARE * self.elapsed, _SHORTEST_JOB)
        return self.within_time(min(seconds, self.mode.allowed(early)))

    def within_time(self, seconds: float) -> float:
        """A time limit for a solver that ends with the run at the latest."""
        return max(min(seconds, self.remaining), 1e-3)

    def in_time(self, step: Callable[[], Value]) -> Value:
        """Run a step of the set-up that changes no state. On a large model it may be given up."""
        return call_within(self.remaining, step, self.stop) if self._is_large else step()

    def calibrate(self, building_seconds: float) -> None:
        """Keep more time back for the end of the run on a machine that built the model slowly."""
        needed = _CLOSING_SHARE_OF_BUILDING * building_seconds
        self.closing_seconds = max(self.closing_seconds, needed)
