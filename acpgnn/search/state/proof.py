"""How much is proved: the solvers' claims, held against the incumbent."""

import numpy as np

from acpgnn.search.reporting.claims import Claim, Claims, ClaimSource
from acpgnn.search.reporting.result import relative_gap
from acpgnn.search.state.incumbent import Incumbent
from acpgnn.search.state.profile import WHOLE_NONZEROS

_NEAR_GAP = 0.1


class Proof:
    """For the loop's thread only."""

    def __init__(self, claims: Claims, incumbent: Incumbent, nonzeros: int) -> None:
        self.claims, self._incumbent, self._nonzeros = claims, incumbent, nonzeros

    @property
    def bound(self) -> float:
        """The best that may be reported; infinite once the model is proved infeasible."""
        return self.claims.bound

    @property
    def gap(self) -> float:
        """The relative gap between the incumbent and the bound; infinite if either is missing."""
        incumbent = self._incumbent
        if not incumbent.found or self.bound == -np.inf or self.claims.unbounded:
            return np.inf
        objective, bound = map(incumbent.in_model_sense, (incumbent.value, self.bound))
        return relative_gap(objective, bound, 0.0)

    @property
    def is_far(self) -> bool:
        """Whether the incumbent is far from the bound, or either is missing."""
        return self.gap > _NEAR_GAP

    @property
    def is_optimal(self) -> bool:
        return self._incumbent.found and self.is_met_by(self.bound)

    @property
    def is_unbounded(self) -> bool:
        return self._incumbent.found and self.claims.unbounded

    @property
    def is_claimed(self) -> bool:
        """Whether anyone says that nothing better exists, believably or not."""
        return self.is_met_by(self.claims.highest)

    @property
    def is_settled(self) -> bool:
        return self.is_unbounded or self.is_met_by(self.claims.confirmed)

    @property
    def claimants(self) -> set[ClaimSource]:
        """Those who say that nothing better exists."""
        return {
            source for source, claim in self.claims.by_source.items() if self.is_met_by(claim.bound)
        }

    @property
    def awaits_review(self) -> bool:
        """Whether the incumbent is optimal by one solver's word, and lacks its second opinion."""
        if not self.is_optimal or self.is_settled or self._nonzeros > WHOLE_NONZEROS:
            return False
        return not self.claims.reviewers - self.claimants

    def is_met_by(self, bound: float) -> bool:
        """Whether `bound` leaves nothing to find: no better solution, or none at all."""
        if not self._incumbent.found:
            return bound == np.inf
        return self._incumbent.value - bound <= self._incumbent.gap_allowed()

    def offer_bound(self, bound: float) -> None:
        """A bound that rests on no solver's word."""
        self.claims.prove(bound)
        self._incumbent.withdraw_refuted()

    def offer_claim(self, source: ClaimSource, claim: Claim) -> None:
        self.claims.add(source, claim)
        self._incumbent.withdraw_refuted()
