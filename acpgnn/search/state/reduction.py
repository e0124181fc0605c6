"""The presolved model's own search state, and what passes between it and the user's model."""

import numpy as np

from acpgnn.kernels.construct import at_bounds
from acpgnn.model.arrays import Floats
from acpgnn.search.reporting.claims import Claim, ClaimSource
from acpgnn.search.state.state import State
from acpgnn.solvers.presolve import Reduced
from acpgnn.solvers.problems import as_problem

# Whichever solver works on the reduced model, what it proves rests on HiGHS's presolve.
_CLAIM_SOURCE = ClaimSource("highs", presolve=True)
_HARMLESS_LOSS = 1e-4  # of the objective, on the way back; more means that presolve went wrong
_PAUSE = 6  # times the last exchange's length, so that they take a seventh of one core at most
_URGENT_GAIN = 0.01  # of the objective; that does not wait, since a pause can last half a minute
_SECONDS_PER_NONZERO = 5e-7  # of a postsolve, until one has been timed
_MOST_RESERVE = 0.1  # of the time limit, for the last postsolve


class Reduction:
    """Nothing here is reported: a solution counts once it has been merged into the user's model."""

    def __init__(self, original: State, reduced: Reduced) -> None:
        problem = as_problem(reduced.milp, reduced.constant)
        self.state = State(
            problem, original.clock.time_limit, original.draw_seed(), solver=original.solver,
            workers=original.workers, shared=original.shared.file, began=original.clock.began,
            stop=original.clock.stop, statistics=original.statistics, base=reduced.constant,
            block_solver=original.block_solver,
        )  # fmt: skip
        self.state.trace, self.state.incumbent.acting = original.trace, "presolve"
        self.state.original_columns = reduced.kept
        self.state.gpus = original.gpus
        self.state.sweeps, self.state.solver_options = original.sweeps, original.solver_options
        self.failed = bool((self.state.model.lower > self.state.model.upper).any())
        self._original, self._reduced = original, reduced
        self._own_closing = original.clock.closing_seconds
        self._sent = self._taken = np.inf  # the last values to go each way
        self._sent_at = self._send_due = self._take_due = 0.0
        self._source = "presolve"
        self._reserve(_SECONDS_PER_NONZERO * original.profile.nonzeros)
        if not original.incumbent.found:
            self.state.incumbent.offer(at_bounds(self.state.model).x)
        if (nearest := original.incumbent.least_violated) is not None:
            self.state.incumbent.offer(self._inward(nearest.x))
        self._take()

    @property
    def searchable(self) -> bool:
        """A verdict on the reduced model is the verifier's to check, on the user's."""
        state = self.state
        distrusted = self.failed or _CLAIM_SOURCE in self._original.proof.claims.refuted
        return not (distrusted or state.proof.is_claimed or state.proof.claims.unbounded)

    @property
    def lags(self) -> bool:
        value = self._original.incumbent.value
        return value + _HARMLESS_LOSS * abs(value) < self._value

    def exchange(self) -> Floats | None:
        """Pass bounds out and better solutions in. Returns a point to postsolve, if one is due."""
        original, now = self._original, self._original.elapsed
        self._pass_bound()
        if not original.clock.closing and now >= self._take_due:
            self._take()
        urgent = self._value + _URGENT_GAIN * abs(self._value) < original.incumbent.value
        due = original.clock.closing or urgent or now >= self._send_due
        if not due or self._value >= min(self._sent, original.incumbent.value):
            return None
        self._sent, self._sent_at, self._source = self._value, now, self.state.incumbent.source
        return self.state.x.copy()

    def receive(self, x: Floats | None, whole: bool) -> None:
        """Unless it is `whole`, the point breaks rows, and a better one may well be lost."""
        original = self._original
        if x is not None:
            original.incumbent.acting = self._source
            original.incumbent.offer(x)
        self._taken = min(self._taken, original.incumbent.value)
        allowed = _HARMLESS_LOSS * (abs(self._sent) + original.profile.least_cost)
        self.failed |= not whole or original.incumbent.value > self._sent + allowed
        seconds = original.elapsed - self._sent_at
        self._send_due = original.elapsed + _PAUSE * seconds
        self._reserve(0.0 if self.failed else seconds)

    @property
    def _value(self) -> float:
        return self.state.incumbent.value + self._reduced.constant

    def _take(self) -> None:
        original, began = self._original, self._original.elapsed
        if original.incumbent.value < min(self._value, self._taken):
            self._taken, self.state.incumbent.acting = (
                original.incumbent.value,
                original.incumbent.source,
            )
            self.state.incumbent.offer(self._inward(original.x))
            self._take_due = original.elapsed + _PAUSE * (original.elapsed - began)

    def _inward(self, x: Floats) -> Floats:
        return (x[self._reduced.kept] - self._reduced.shift) / self._reduced.factor

    def _pass_bound(self) -> None:
        claims, risk = self.state.proof.claims, self._reduced.risk
        bound = claims.bound
        if self.state.proof.is_claimed:
            risks = [risk, *(claim.risk for claim in claims.by_source.values())]
            risk = max(filter(None, risks), key=lambda each: each.severe, default=None)
            bound = claims.highest
        self._original.proof.offer_claim(_CLAIM_SOURCE, Claim(bound + self._reduced.constant, risk))

    def _reserve(self, seconds: float) -> None:
        """One postsolve may be under way at the deadline, with a better point behind it."""
        reserve = min(2 * seconds, _MOST_RESERVE * self._original.clock.time_limit)
        self._original.clock.closing_seconds = self.state.clock.closing_seconds = (
            self._own_closing + reserve
        )
