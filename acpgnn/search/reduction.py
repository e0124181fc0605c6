"""The presolved model's own search state, and what passes between it and the user's model."""

import numpy as np

from acpgnn.kernels.construct import at_bounds
from acpgnn.model.arrays import Floats
from acpgnn.search.claims import Claim, Witness
from acpgnn.search.guidance import Prediction, spans
from acpgnn.search.state import State
from acpgnn.solvers.presolve import Reduced
from acpgnn.solvers.problems import as_problem

# Whichever solver works on the reduced model, what it proves rests on HiGHS's presolve.
_WITNESS = Witness("highs", presolve=True)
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
            problem, original.time_limit, original.draw_seed(), solver=original.solver,
            workers=original.workers, shared=original.shared, began=original.began,
            stop=original.stop, journal=original.journal, base=reduced.constant,
        )  # fmt: skip
        self.state.trace, self.state.acting = original.trace, "presolve"
        self.failed = bool((self.state.model.lower > self.state.model.upper).any())
        self._original, self._reduced = original, reduced
        self._own_closing = original.closing_seconds
        self._sent = self._taken = np.inf  # the last values to go each way
        self._sent_at = self._send_due = self._take_due = 0.0
        self._source = "presolve"
        self._prediction: Prediction | None = None  # the last to go in
        self._reserve(_SECONDS_PER_NONZERO * original.profile.nonzeros)
        if original.point is None:
            self.state.offer(at_bounds(self.state.model).x)
        self._take()

    @property
    def searchable(self) -> bool:
        """A verdict on the reduced model is the referee's to check, on the user's."""
        state = self.state
        doubted = self.failed or _WITNESS in self._original.claims.refuted
        return not (doubted or state.is_claimed or state.claims.unbounded)

    @property
    def lags(self) -> bool:
        value = self._original.value
        return value + _HARMLESS_LOSS * abs(value) < self._value

    def exchange(self) -> Floats | None:
        """Pass bounds out and better solutions in. Returns a point to postsolve, if one is due."""
        original, now = self._original, self._original.elapsed
        self._pass_bound()
        self._pass_prediction()
        if not original.closing and now >= self._take_due:
            self._take()
        urgent = self._value + _URGENT_GAIN * abs(self._value) < original.value
        due = original.closing or urgent or now >= self._send_due
        if not due or self._value >= min(self._sent, original.value):
            return None
        self._sent, self._sent_at, self._source = self._value, now, self.state.source
        return self.state.x.copy()

    def receive(self, x: Floats | None, whole: bool) -> None:
        """Unless it is `whole`, the point breaks rows, and a better one may well be lost."""
        original = self._original
        if x is not None:
            original.acting = self._source
            original.offer(x)
        self._taken = min(self._taken, original.value)
        allowed = _HARMLESS_LOSS * (abs(self._sent) + original.least_cost)
        self.failed |= not whole or original.value > self._sent + allowed
        seconds = original.elapsed - self._sent_at
        self._send_due = original.elapsed + _PAUSE * seconds
        self._reserve(0.0 if self.failed else seconds)

    @property
    def _value(self) -> float:
        return self.state.value + self._reduced.constant

    def _take(self) -> None:
        original, began = self._original, self._original.elapsed
        if original.value < min(self._value, self._taken):
            self._taken, self.state.acting = original.value, original.source
            self.state.offer(self._inward(original.x))
            self._take_due = original.elapsed + _PAUSE * (original.elapsed - began)

    def _inward(self, x: Floats) -> Floats:
        return (x[self._reduced.kept] - self._reduced.shift) / self._reduced.factor

    def _pass_prediction(self) -> None:
        prediction = self._original.stores.prediction
        if prediction is not None and prediction is not self._prediction:
            self._prediction, model = prediction, self.state.model
            decoded = None if prediction.decoded is None else self._inward(prediction.decoded)
            expected, span = self._inward(prediction.expected), spans(model.lower, model.upper)
            self.state.stores.prediction = Prediction(
                expected, span, decoded, convincing=prediction.convincing
            )

    def _pass_bound(self) -> None:
        claims, doubt = self.state.claims, self._reduced.doubt
        bound = claims.bound
        if self.state.is_claimed:
            doubts = [doubt, *(claim.doubt for claim in claims.said.values())]
            doubt = max(filter(None, doubts), key=lambda each: each.grave, default=None)
            bound = claims.highest
        self._original.offer_claim(_WITNESS, Claim(bound + self._reduced.constant, doubt))

    def _reserve(self, seconds: float) -> None:
        """One postsolve may be under way at the deadline, with a better point behind it."""
        reserve = min(2 * seconds, _MOST_RESERVE * self._original.time_limit)
        self._original.closing_seconds = self.state.closing_seconds = self._own_closing + reserve
