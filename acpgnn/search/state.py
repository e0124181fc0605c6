"""What the parts of the loop may know: the model, the incumbent, the clock."""

import threading
import time
from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np

from acpgnn.kernels.model import build_model
from acpgnn.kernels.point import Point, merge, new_scratch, point_at, violated_rows
from acpgnn.model.arrays import INTEGER, Flags, Floats, Ints
from acpgnn.model.problem import Problem
from acpgnn.model.tolerance import ABSOLUTE
from acpgnn.runtime.shared import Region, SharedFile
from acpgnn.runtime.waiting import call_within
from acpgnn.search.board import Board
from acpgnn.search.claims import Claim, Claims, Witness
from acpgnn.search.journal import Journal
from acpgnn.search.pace import TIMED, Pace
from acpgnn.search.profile import WHOLE_NONZEROS, Profile
from acpgnn.search.result import Step
from acpgnn.search.stores import Stores

Value = TypeVar("Value")

OPTIMALITY_GAP = 1e-6
# A block may spend on whole arrays up to this many times its own size. That is about a tenth of
# what a solver takes for it.
PASS_PER_BLOCK = 100
# The last merge and the final check each read the model once. Building it measures the machine:
# on large MAXCUT they took up to 0.6 times as long as that, and a share of 0.6 overran.
_CLOSING_SECONDS_PER_NONZERO = 5e-8
_CLOSING_SHARE_OF_BUILDING = 0.7
_SLOW_FROM_SIZE = 200_000  # nonzeros and columns; an estimate of where the set-up's time shows
_CANCELLATION = 100.0  # an objective that has shrunk by this factor has lost two digits
_COSTLY_MERGE_NONZEROS, _UNRELATED_SHARE = 2_000_000, 0.2
_TRICKLE = 3e-4  # of the objective, or a hundredth of the gap; an estimate
_POOL_SIZE = 6
_POOL_BYTES = 2**28


class State:
    """Parts may read `problem`, `x`, `objective`, `rng`, `trace`, `elapsed` and `remaining`."""

    def __init__(
        self,
        problem: Problem,
        time_limit: float,
        seed: int = 0,
        *,
        solver: str = "highs",
        workers: int = 1,
        pace: Pace = TIMED,
        shared: SharedFile | None = None,
        began: float | None = None,
        stop: threading.Event | None = None,
        journal: Journal | None = None,
        base: float = 0.0,
    ) -> None:
        self.began = time.monotonic() if began is None else began
        self.problem = problem
        self.time_limit = time_limit
        self.stop = stop or threading.Event()
        self.journal = journal or Journal()
        self._base = base  # what a value of this model lacks to be one of the user's
        self.closing_seconds = _CLOSING_SECONDS_PER_NONZERO * problem.matrix.nnz
        self.closing = False  # no job will start any more
        self.solver = solver
        self.workers = workers
        self.pace = pace
        self.shared = shared  # with the workers
        self.rng = np.random.default_rng(seed)
        before = self.elapsed
        self.model = self.in_time(lambda: build_model(problem))
        building = _CLOSING_SHARE_OF_BUILDING * (self.elapsed - before)
        self.closing_seconds = max(self.closing_seconds, building)
        self.scratch = new_scratch(self.model)
        self.point: Point | None = None
        self.value = np.inf  # minimised, without the constant
        self._marked_value = np.inf  # at the last gain that was more than a trickle
        self._largest_value = 0.0  # since it was last summed afresh
        self.claims = Claims()
        self.attempt: Point | None = None  # the least violated point, until there is a solution
        self.stores = Stores()
        self.pool: list[tuple[float, Floats]] = []
        self.trace: list[Step] = []
        self.history: list[tuple[float, float]] = []
        self.effort = self._improved_at = 0.0
        self.source = self.acting = "start"  # the operators that last improved, and last answered

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.began

    @property
    def remaining(self) -> float:
        """Seconds left to search, less what the last merge and the final check will take."""
        return self.time_limit - self.closing_seconds - self.elapsed

    @property
    def clock(self) -> float:
        """The time that decisions go by: counted work in a run that must repeat."""
        return self.pace.clock(self.elapsed, self.effort)

    @property
    def stalled_seconds(self) -> float:
        """By that clock, since the last real gain."""
        return 0.0 if self.point is None else self.clock - self._improved_at

    @property
    def incumbent(self) -> Point:
        if self.point is None:
            raise RuntimeError("there is no solution yet")
        return self.point

    @property
    def x(self) -> Floats:
        view = self.incumbent.x.view()
        view.flags.writeable = False
        return view

    @property
    def objective(self) -> float | None:
        return None if self.point is None else self.in_model_sense(self.value)

    @property
    def bound(self) -> float:
        """The best that may be reported; infinite once the model is proved infeasible."""
        return self.claims.bound

    @property
    def is_optimal(self) -> bool:
        return self.point is not None and self.is_met_by(self.bound)

    @property
    def is_unbounded(self) -> bool:
        return self.point is not None and self.claims.unbounded

    @property
    def is_claimed(self) -> bool:
        """Whether anyone says that nothing better exists, believably or not."""
        return self.is_met_by(self.claims.highest)

    @property
    def is_settled(self) -> bool:
        return self.is_unbounded or self.is_met_by(self.claims.confirmed)

    @property
    def claimants(self) -> set[Witness]:
        """Those who say that nothing better exists."""
        return {w for w, claim in self.claims.said.items() if self.is_met_by(claim.bound)}

    @property
    def awaits_review(self) -> bool:
        """Whether the incumbent is optimal by one solver's word, and lacks its second opinion."""
        if not self.is_optimal or self.is_settled or self.problem.matrix.nnz > WHOLE_NONZEROS:
            return False
        return not self.claims.reviewers - self.claimants

    def is_met_by(self, bound: float) -> bool:
        """Whether `bound` leaves nothing to find: no better solution, or none at all."""
        if self.point is None:
            return bound == np.inf
        return self.value - bound <= self._gap_allowed()

    @cached_property
    def movable(self) -> Flags:
        return self.model.lower < self.model.upper

    @cached_property
    def movable_count(self) -> int:
        return int(self.movable.sum())

    @cached_property
    def integer(self) -> Flags:
        return self.movable & (self.model.kind & INTEGER).astype(bool)

    @cached_property
    def continuous(self) -> Flags:
        return self.movable & ~self.integer

    @cached_property
    def decisions(self) -> Ints:
        """The columns that blocks are sized by: the integers, or all if there are none."""
        return np.flatnonzero(self.integer if self.integer.any() else self.movable).astype(np.int32)

    @cached_property
    def row_scale(self) -> Floats:
        """Each row's mean coefficient size, which makes violations comparable across rows."""
        total = abs(self.model.matrix).sum(axis=1)
        return np.where(total > 0, total / np.maximum(np.diff(self.model.row_start), 1), 1.0)

    @cached_property
    def negligible_gain(self) -> float:
        """Less than this comes from a solver's tolerances, and is no sign of progress."""
        costs = np.abs(self.model.cost[self.model.cost != 0])
        return 1e-5 * float(np.median(costs[:: len(costs) // 10_000 + 1])) if len(costs) else 0.0

    @cached_property
    def least_cost(self) -> float:
        """The unit of the objective's absolute tolerances: 1, or a smaller cost if there is one."""
        return float(np.abs(self.model.cost).min(where=self.model.cost != 0, initial=1.0))

    @cached_property
    def all_columns(self) -> Ints:
        return np.arange(len(self.model.cost), dtype=np.int32)

    @cached_property
    def profile(self) -> Profile:
        return Profile(self.model, self.movable, self.integer)

    @cached_property
    def shared_model(self) -> Region:
        self.shared = self.shared or SharedFile()
        return self.shared.add(self.model)

    @cached_property
    def board(self) -> Board:
        """From now on the incumbent lives in shared memory."""
        model, point = self.shared_model, self.incumbent
        assert self.shared is not None
        region = self.shared.add([point.x, point.activity, self.movable])
        x, activity, _ = region.mapped()
        self.point = point._replace(x=x, activity=activity)
        return Board(model, region)

    def value_of(self, x: Floats) -> float:
        """As `value`: minimised, without the constant."""
        return float(np.sum(self.model.cost * x))

    def in_model_sense(self, value: float) -> float:
        return (-value if self.problem.maximize else value) + self.problem.offset

    def within_time(self, seconds: float) -> float:
        """A time limit for a solver that ends with the run at the latest."""
        return max(min(seconds, self.remaining), 1e-3)

    def in_time(self, step: Callable[[], Value]) -> Value:
        """Run a step of the set-up that changes no state. On a large model it may be given up."""
        if self.problem.matrix.nnz + self.problem.num_columns < _SLOW_FROM_SIZE:
            return step()
        return call_within(self.remaining, step, self.stop)

    def draw_seed(self) -> int:
        return int(self.rng.integers(2**30))

    def offer_block(self, columns: Ints, values: Floats) -> None:
        gain = merge(self.model, self.incumbent, self.scratch, columns, values)
        if gain > 1e-13 * (self.least_cost + abs(self.value)):
            self._improve(self.value - gain)

    def offer_from_block(self, columns: Ints, values: Floats) -> None:
        """As `offer_block`; of a large block, also keep the side that loses for crossover."""
        if PASS_PER_BLOCK * len(columns) < len(self.model.cost):
            self.offer_block(columns, values)
            return
        x = self.incumbent.x.copy()
        x[columns] = values
        self.offer(x)

    def offer(self, x: Floats) -> None:
        """Take from a whole point whatever is feasible and no worse."""
        candidate = point_at(self.model, x)
        broken = len(violated_rows(self.model, candidate))
        if self.point is None and broken:
            if self.attempt is None or broken < len(violated_rows(self.model, self.attempt)):
                self.attempt = candidate
            return
        value = self.value_of(candidate.x)
        if self.point is None:
            self.point, self.attempt = candidate, None
            self._improve(value)
            return
        if not broken:
            self.remember(self.point.x if value < self.value else candidate.x)
        if broken or not self._is_unrelated(candidate.x):
            self.offer_block(self.all_columns, candidate.x)
        if not broken and value < self.value - 1e-12 * abs(value):  # also if rounding held it back
            for kept, array in zip(self.point, candidate, strict=True):
                kept[:] = array
            self._improve(value)

    def offer_bound(self, bound: float) -> None:
        """A bound that rests on no solver's word."""
        self.claims.prove(bound)
        self._withdraw_refuted()

    def offer_claim(self, witness: Witness, claim: Claim) -> None:
        self.claims.hear(witness, claim)
        self._withdraw_refuted()

    def remember(self, x: Floats) -> None:
        """Keep a feasible point for crossover, unless it is worse than all that are kept."""
        if x.nbytes * _POOL_SIZE > _POOL_BYTES:
            return
        value = self.value_of(x)
        if len(self.pool) < _POOL_SIZE or value <= max(kept for kept, _ in self.pool):
            self.pool = [*self.pool[1 - _POOL_SIZE :], (value, x.copy())]

    def _is_unrelated(self, x: Floats) -> bool:
        """Then the changes form one group, and a merge would spend seconds to find that out."""
        large = self.problem.matrix.nnz > _COSTLY_MERGE_NONZEROS
        return large and int(np.count_nonzero(x != self.incumbent.x)) > _UNRELATED_SHARE * len(x)

    def _improve(self, value: float) -> None:
        self._largest_value = max(self._largest_value, abs(value))
        if self._largest_value > _CANCELLATION * abs(value):  # the gains' rounding now shows
            value = self.value_of(self.incumbent.x)
            self._largest_value = abs(value)
        self.value, self.source = value, self.acting
        self.journal.reached(self.acting, value + self._base, self.elapsed)
        # Continuous columns allow an endless trickle of gains, which must not hide a stall.
        trickle = (
            min(_TRICKLE * abs(value), (value - self.bound) / 100) if self.profile.continuous else 0
        )
        if value < self._marked_value - trickle:
            self._marked_value, self._improved_at = value, self.clock
        self._withdraw_refuted()
        self.history.append((self.elapsed, self.in_model_sense(value)))

    def _withdraw_refuted(self) -> None:
        if self.point is None or self.claims.highest <= self.value + self._gap_allowed():
            return
        # Continuous columns can turn what the rule allows a row into as much of a gain.
        model, activity = self.model, self.point.activity
        used = np.maximum(model.row_lower - activity, activity - model.row_upper).max(initial=0)
        margin = min(used, ABSOLUTE) * np.abs(model.cost[self.continuous]).sum()
        self.claims.withdraw_above(self.value + self._gap_allowed() + margin)

    def _gap_allowed(self) -> float:
        size = min(abs(self.value), abs(self.in_model_sense(self.value)))
        return OPTIMALITY_GAP * size + 1e-9 * self.least_cost + 1e-15 * abs(self.value)
