"""What has been claimed about the model, by whom, and how much of it may be reported."""

import math
from dataclasses import dataclass

from acpgnn.solvers.base import NumericalRisk


@dataclass(frozen=True)
class ClaimSource:
    """One way to solve the model. Two of them seldom make the same mistake."""

    solver: str
    presolve: bool = True


@dataclass(frozen=True)
class Claim:
    bound: float  # minimised, without the constant; infinity says that there is no solution
    risk: NumericalRisk | None = None


class Claims:
    """`bound` may be reported, and `confirmed` needs no further check. Main thread only."""

    def __init__(self) -> None:
        self.bound = self.confirmed = self.highest = -math.inf
        self.unbounded = False  # a ray has passed its check
        self.solver_ended = False  # of its own accord, on the whole model
        self.contradicted = False
        self.by_source: dict[ClaimSource, Claim] = {}
        self.refuted: set[ClaimSource] = set()
        self.reviewers: set[ClaimSource] = (
            set()
        )  # each finished a second opinion, or had all its time
        self.withheld = False  # a claim of optimality, for want of a second opinion
        self._certain = -math.inf

    def prove(self, bound: float) -> None:
        """Take a bound from weak duality or exact arithmetic, which needs nobody's word."""
        if bound > self._certain:
            self._certain = bound
            self._weigh()

    def add(self, source: ClaimSource, claim: Claim) -> None:
        earlier = self.by_source.get(source, Claim(-math.inf))
        if claim.bound > earlier.bound and source not in self.refuted:
            self.by_source[source] = claim
            self._weigh()

    def withdraw_above(self, value: float) -> None:
        """A checked solution has this value. A source that denied it is ignored from now on."""
        self.refuted |= {source for source, claim in self.by_source.items() if claim.bound > value}
        self.by_source = {w: claim for w, claim in self.by_source.items() if w not in self.refuted}
        if self.highest > value:
            self.contradicted, self.reviewers = True, set()
        if self._certain > value:
            self._certain = -math.inf
        self._weigh()

    def withhold(self, sources: set[ClaimSource]) -> None:
        """Leave their claims out of the result, as the run ends before a second opinion has."""
        self.by_source = {w: claim for w, claim in self.by_source.items() if w not in sources}
        self.withheld = True
        self._weigh()

    def _weigh(self) -> None:
        credible = [(w, c) for w, c in self.by_source.items() if not (c.risk and c.risk.severe)]
        agreed = [
            min(claim.bound, other_claim.bound)
            for source, claim in credible
            for other, other_claim in credible
            if source.solver != other.solver
            or (source != other and not claim.risk and not other_claim.risk)
        ]
        alone = [c.bound for _, c in credible if not c.risk and c.bound < math.inf]
        self.confirmed = max([self._certain, *agreed])
        self.bound = max([self.confirmed, *alone])
        self.highest = max([self.bound, *(claim.bound for claim in self.by_source.values())])
