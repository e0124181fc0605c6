"""How the stiffness changes in a run. It has no unit of its own, so the violations steer it."""

import math

CLOSING = 0.78  # of a run; from here on the prices stay, and the rows stiffen until they hold

# The mean violation that a run aims at as it begins, and where it closes. The first is more than
# can be, so every run begins by softening: that paid on rosters, lot sizing and unit commitment.
_FIRST_VIOLATION, _LAST_VIOLATION = 1.5, 0.025
# The logarithm of the stiffness changes by at most so much in a covering, and falls by at most so
# much in a whole run.
_PER_COVERING, _FALL_PER_RUN = 0.5, 8.0
# A run begins at this share of where the last one closed, and stays above the second share.
_REHEATED, _SOFTEST = 0.3, 0.02
_CLOSING_FACTOR = 100.0


class Stiffness:
    """The cost of violating a linking row by one usual term, beyond the row's price.

    Attributes:
        steered: Its value apart from the closing of a run.
    """

    def __init__(self, first: float) -> None:
        self.steered, self._least = first, _SOFTEST * first

    def reheat(self) -> None:
        self.steered, self._least = _REHEATED * self.steered, _SOFTEST * self.steered

    def at(self, progress: float) -> float:
        """Its value when a run has got so far."""
        closed = min(max(progress - CLOSING, 0) / (1 - CLOSING), 2)
        return float(self.steered * _CLOSING_FACTOR**closed)

    def steer(self, violation: float, progress: float, progressed: float, coverings: float) -> None:
        """After a sweep of so many `coverings`, by which the run has `progressed`."""
        wanted = _FIRST_VIOLATION * (_LAST_VIOLATION / _FIRST_VIOLATION) ** (progress / CLOSING)
        error = min(max(math.log(max(violation, 1e-9) / wanted), -1), 1)
        rate = min(_PER_COVERING * coverings, math.inf if error > 0 else _FALL_PER_RUN * progressed)
        self.steered = max(self.steered * math.exp(error * rate), self._least)
