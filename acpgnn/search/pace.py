"""Timed and repeatable runs. Everything in which they differ is here."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Pace:
    by_clock: bool  # or else no decision may depend on how long anything took
    least_step_seconds: float  # a sub-solve that is cut short does not repeat
    first_block: int  # decisions
    hardest_block: float  # effort beyond which blocks shrink, before a time limit can strike
    longest_anneal: int  # sweeps

    def clock(self, seconds: float, work: float) -> float:
        """The measure that decisions go by, of a job or of the whole run."""
        return seconds if self.by_clock else work

    def allowed(self, seconds: float) -> float:
        """A time limit for a job that would end by its own count anyway."""
        return max(seconds, 1e-3) if self.by_clock else math.inf


TIMED = Pace(True, 0.7, 3000, math.inf, 2_000_000)
COUNTED = Pace(False, 5.0, 1000, 0.2, 3000)


def pace_for(workers: int, iterations: int | None) -> Pace:
    """With several workers, the order of their answers depends on the clock."""
    return COUNTED if workers == 1 and iterations is not None else TIMED
