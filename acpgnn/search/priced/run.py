"""Runs of priced sweeps. As annealing cools, a run stiffens the linking rows until they hold."""

import copy
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple, Self

import numpy as np

from acpgnn.kernels.point import point_at, violated_rows
from acpgnn.kernels.spin_lock import acquire, release
from acpgnn.kernels.sweep import Growth, Swept, Walk, new_walk
from acpgnn.model.arrays import Floats, Ints
from acpgnn.model.tolerance import ABSOLUTE
from acpgnn.search.priced.core import CoreFinder
from acpgnn.search.priced.pricing import Pricing
from acpgnn.search.priced.relaxed import RelaxedModel
from acpgnn.search.priced.sizes import BlockSizes
from acpgnn.search.priced.stiffness import CLOSING, Stiffness

_FIRST_STIFFNESS = 0.5  # of the usual cost
_NOISE = 0.1  # of the stiffness; it only carries blocks across plateaus, and ten times more harms
_SWEEP_COVERINGS, _LEAST_WORK = 0.25, 1e6  # between two changes of the prices
_CORE_COVERINGS, _CORE_WORK = 0.5, 100  # between two cores; the second is for each nonzero
# The reward for mending a unit's own row, in usual costs for each usual term. It grows by the
# factor with each sweep that leaves the row violated.
_URGENCY, _URGENCY_FACTOR, _MOST_URGENCY = 100.0, 1.1, 1e6
# Units are stuck after so many coverings; or after the second number, with this share unmended.
_STUCK_COVERINGS, _TELLING_COVERINGS, _UNMENDED = 2.5, 0.5, 0.9
_BOOST = 2.0  # of a violated row's stiffness in a covering, while a run closes
_OVERTIME = 1.5  # of a run's length; then it ends, even if rows are still violated
_WIDENS_FROM, _WIDENING = 0.9, 100.0  # the core, which is too narrow if rows stay violated so long


class Order(NamedTuple):
    """What one sweep is to do."""

    walk: Walk
    growth: Growth
    size: int
    work: float
    mends_units: bool  # all its blocks begin at the units' own violated rows


class PricedRuns:
    """One walk through the relaxed model, in run after run. Any thread may use it.

    Attributes:
        length: Of the present run, in coverings of the core.
        swept: The coverings that it has had.
        progress: From 0 to 1. It goes beyond 1 while rows are still violated.
        estimate: The value near which the run should end.
    """

    def __init__(self, relaxed: RelaxedModel, x: Floats, seed: int) -> None:
        self.relaxed, model = relaxed, relaxed.model
        self.walk = new_walk(point_at(model, x))
        self.pricing, self._sizes = Pricing(relaxed, x), BlockSizes()
        self._stiffness = Stiffness(_FIRST_STIFFNESS * self.pricing.usual_cost)
        self.length = self.swept = self.progress = self._swept_in_all = 0.0
        self.estimate = self.pricing.lagrangian(self.walk.point)
        self._lock, self._rng = threading.RLock(), np.random.default_rng(seed)
        lengths = np.maximum(np.diff(model.row_start), 1)
        self._usual_term = np.maximum(abs(model.matrix).sum(axis=1) / lengths, 1e-9)
        self._own_violated = violated_rows(model, self.walk.point)
        self._first_violated, self._are_stuck = len(self._own_violated), False
        self._links_violated = np.zeros(0, np.int32)
        self._broken_share = 0.5  # of a closing run's blocks, which begin at a violated row
        self._cores, self._work_until_core = CoreFinder(relaxed), 0.0
        self._core = self._cores.at(x, self.pricing, self._stiffness.steered)

    def begin(self, length: float, duals: Floats | None = None) -> None:
        """Begin a run of so many coverings where the last one has ended, or at an LP's `duals`."""
        with self._lock:
            if self.swept:
                self._stiffness.reheat()
            if duals is not None:
                self.pricing.take_duals(duals)
            self.length, self.progress, self.swept = length, 0.0, 0.0
            self.pricing.soften()
            self._measure()

    def closing_copy(self, coverings: float) -> Self:
        """A copy that closes the run within so many coverings, and only mends violated rows."""
        with self._lock, self._paused():
            twin = copy.copy(self)
            twin.walk, twin.pricing = new_walk(self.walk.point), self.pricing.copy()
        twin._lock, twin._rng = threading.RLock(), self._rng.spawn(1)[0]
        twin._sizes, twin._broken_share, twin._work_until_core = copy.copy(self._sizes), 1.0, np.inf
        twin.length, twin.progress = coverings / (1 - CLOSING), CLOSING
        twin.swept = CLOSING * twin.length
        return twin

    def order(self) -> Order:
        """The next sweep. Where a unit's own row stays violated, some are larger and noisier."""
        with self._lock:
            size, part = self._sizes.next(self._core.unit_size)
            work = max(self._work_of(_SWEEP_COVERINGS * min(self.length, 1)), _LEAST_WORK)
            noise = _NOISE * self._stiffness.steered * max(1 - self.progress, 0.01)
            rows, share = self._links_violated, self._broken_share * (self.progress >= CLOSING)
            mends = (
                len(self._own_violated) > 0 and self._swept_in_all > 1 and self._rng.random() < 0.5
            )
            if mends:
                rows, share, noise = self._own_violated, 1.0, self.pricing.usual_cost
                size = part = size * self._rng.uniform(1, 3)
                work = min(work, len(rows) * size * self._sizes.work_per_variable)
            prices = self.pricing.slopes._replace(
                broken=rows, broken_share=share, part=int(part), noise=noise
            )
            return Order(
                self.walk._replace(prices=prices), self._core.growth, int(size), work, mends
            )

    def learn(self, order: Order, swept: Swept, by_clock: float) -> None:
        """Take in a sweep. The run's progress is then at least `by_clock`."""
        with self._lock:
            coverings, before = swept.freed / self._core.size, self.progress
            self.swept += coverings
            self._swept_in_all += coverings
            self.progress = max(self.swept / self.length, by_clock, before)
            if not order.mends_units:
                self._sizes.learn(swept, may_grow=self.progress < CLOSING)
                self._reprice(min(coverings, 1.0), self.progress - before)
            self._find_violated()
            self._urge()
            self._work_until_core -= swept.work + swept.gpu_work
            if self._work_until_core > 0:
                return
            nonzeros = len(self.relaxed.model.row_value)
            self._work_until_core = max(self._work_of(_CORE_COVERINGS), _CORE_WORK * nonzeros)
            if self._swept_in_all < 4 or self._rng.random() < 0.1:  # the terms' sizes soon settle
                self._measure()
        # These read the whole model, and so run beside the other threads' sweeps.
        reach = self._stiffness.steered * _WIDENING ** max(self.progress - _WIDENS_FROM, 0)
        self._core = self._cores.at(self.walk.point.x, self.pricing, reach)
        self.estimate = self.pricing.lagrangian(self.walk.point)

    @property
    def is_overdue(self) -> bool:
        return self.progress >= _OVERTIME

    @property
    def is_feasible(self) -> bool:
        with self._lock:
            self._find_violated()
            return not len(self._own_violated) and not len(self._links_violated)

    @property
    def stuck_rows(self) -> Ints:
        """The violated rows of the units' own, once blocks have had their chance to mend them."""
        return self._own_violated[: None if self._are_stuck else 0]

    def point(self) -> Floats:
        """The walk's point in the original model."""
        with self._paused():
            return self.relaxed.completed(self.walk.point)

    def move(self, columns: Ints, values: Floats) -> None:
        """Give some variables new values, such as an external solver's."""
        with self._lock, self._paused():
            x = self.walk.point.x.copy()
            x[columns] = values
            for kept, new in zip(self.walk.point, point_at(self.relaxed.model, x), strict=True):
                kept[:] = new
            self._own_violated = violated_rows(self.relaxed.model, self.walk.point)

    @contextmanager
    def _paused(self) -> Iterator[None]:
        """No sweep merges meanwhile."""
        acquire(self.walk.counters)
        try:
            yield
        finally:
            release(self.walk.counters)

    def _work_of(self, coverings: float) -> float:
        return coverings * self._core.size * self._sizes.work_per_variable

    def _measure(self) -> None:
        pricing = self.pricing
        pricing.measure(self.walk.point.x)
        pricing.set_stiffness(self._stiffness.at(self.progress))
        least = _URGENCY * pricing.usual_cost / self._usual_term
        np.maximum(pricing.slopes.urgency, least, out=pricing.slopes.urgency)

    def _reprice(self, coverings: float, progressed: float) -> None:
        pricing, excess = self.pricing, self.relaxed.excess(self.walk.point)
        if self.progress >= CLOSING:
            pricing.stiffen(self.relaxed.is_violated(excess), _BOOST ** min(coverings + 0.05, 1))
        elif self._swept_in_all > 1 or not len(self._own_violated):  # or violations say nothing yet
            self._stiffness.steer(pricing.violation(excess), self.progress, progressed, coverings)
            pricing.follow(self.walk.point, coverings)
        pricing.set_stiffness(self._stiffness.at(self.progress))

    def _find_violated(self) -> None:
        """No block breaks a unit's own row, so only those that were violated need a look."""
        relaxed, model, rows = self.relaxed, self.relaxed.model, self._own_violated
        self._links_violated = relaxed.rows[relaxed.is_violated(relaxed.excess(self.walk.point))]
        activity = self.walk.point.activity[rows]
        off = np.maximum(model.row_lower[rows] - activity, activity - model.row_upper[rows])
        self._own_violated = rows[off > ABSOLUTE / 2]

    def _urge(self) -> None:
        rows, urgency = self._own_violated, self.pricing.slopes.urgency
        is_slow = len(rows) > _UNMENDED * self._first_violated
        self._are_stuck |= self._swept_in_all > (
            _TELLING_COVERINGS if is_slow else _STUCK_COVERINGS
        )
        most = _MOST_URGENCY * self.pricing.usual_cost / self._usual_term[rows]
        urgency[rows] = np.minimum(_URGENCY_FACTOR * urgency[rows], most)
