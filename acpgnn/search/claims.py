"""What has been claimed about the model, by whom, and how much of it may be reported."""

import math
from dataclasses import dataclass

from acpgnn.solvers.base import Doubt


@dataclass(frozen=True)
class Witness:
    """One way to solve the model. Two of them seldom make the same mistake."""

    solver: str
    presolve: bool = True


@dataclass(frozen=True)
class Claim:
    bound: float  # minimised, without the constant; infinity says that there is no solution
    doubt: Doubt | None = None


class Claims:
    """`bound` may be reported, and `confirmed` needs no further check. Main thread only."""

    def __init__(self) -> None:
        self.bound = self.confirmed = self.highest = -math.inf
        self.unbounded = False  # a ray has passed its check
        self.solver_ended = False  # of its own accord, on the whole model
        self.contradicted = False
        self.said: dict[Witness, Claim] = {}
        self.refuted: set[Witness] = set()
        self.reviewers: set[Witness] = set()  # each finished a second opinion, or had all its time
        self.withheld = False  # a claim of optimality, for want of a second opinion
        self._certain = -math.inf

    def prove(self, bound: float) -> None:
        """Take a bound from weak duality or exact arithmetic, which needs nobody's word."""
        if bound > self._certain:
            self._certain = bound
            self._weigh()

    def hear(self, witness: Witness, claim: Claim) -> None:
        earlier = self.said.get(witness, Claim(-math.inf))
        if claim.bound > earlier.bound and witness not in self.refuted:
            self.said[witness] = claim
            self._weigh()

    def withdraw_above(self, value: float) -> None:
        """A checked solution has this value. A witness that denied it is not heard again."""
        self.refuted |= {witness for witness, claim in self.said.items() if claim.bound > value}
        self.said = {w: claim for w, claim in self.said.items() if w not in self.refuted}
        if self.highest > value:
            self.contradicted, self.reviewers = True, set()
        if self._certain > value:
            self._certain = -math.inf
        self._weigh()

    def withhold(self, witnesses: set[Witness]) -> None:
        """Leave their claims out of the result, as the run ends before a second opinion has."""
        self.said = {w: claim for w, claim in self.said.items() if w not in witnesses}
        self.withheld = True
        self._weigh()

    def _weigh(self) -> None:
        credible = [(w, c) for w, c in self.said.items() if not (c.doubt and c.doubt.grave)]
        agreed = [
            min(claim.bound, other_claim.bound)
            for witness, claim in credible
            for other, other_claim in credible
            if witness.solver != other.solver
            or (witness != other and not claim.doubt and not other_claim.doubt)
        ]
        alone = [c.bound for _, c in credible if not c.doubt and c.bound < math.inf]
        self.confirmed = max([self._certain, *agreed])
        self.bound = max([self.confirmed, *alone])
        self.highest = max([self.bound, *(claim.bound for claim in self.said.values())])
