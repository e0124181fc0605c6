"""Jobs that each solve many small blocks in compiled code, and the settings that those use."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from acpgnn.batches.sweeps import BatchedSweep, Terms, batch_size
from acpgnn.kernels.model import Model
from acpgnn.kernels.scores import NO_SCORES, Scores
from acpgnn.kernels.sweep import Growth, Swept, Walk, sweep
from acpgnn.kernels.tableau.space import MOST_COLUMNS, SECONDS_PER_WORK
from acpgnn.model.arrays import Floats, Ints
from acpgnn.search.execution.jobs import ThreadJob
from acpgnn.search.operators.block_jobs import LONGEST_TABLEAU_SECONDS
from acpgnn.search.parts.weighted import WeightedPasses
from acpgnn.search.reporting.result import Step
from acpgnn.search.state import State
from acpgnn.search.state.walk import FollowingWalk
from acpgnn.solvers.base import Outcome

FIRST_SIZE = 50  # variables
# A job's seconds: a part of the run so far. Shorter ones would keep the loop busy, and longer ones
# would delay its deadline.
_JOB_SHARE, _SHORTEST_JOB, _LONGEST_JOB = 0.03, 0.006, 0.05
_LONGEST_FEEDING = 0.25  # of GPUs; such a job can be stopped, and ends with a wait for them
# The logarithms of a block's size and of its budget, in seconds for each variable: their limits,
# the first budget, and how far a trial is from the usual setting.
_LEAST, _MOST = np.log([12, 5e-6]), np.log([MOST_COLUMNS, 1e-3])
_FIRST_BUDGET, _TRIAL = 5e-5, np.log([1.3, 1.7])
# Few gains say little, so until there are about so many, a variable's expected gain stands in for
# them. That rises with this power of the block's size, and with the share of finished blocks.
_TELLING_GAINS, _GAIN_BY_SIZE = 40, 0.8


@dataclass(eq=False, kw_only=True)
class SweepJob(ThreadJob):
    trial: np.ndarray | None = None  # its setting
    swept: Swept | None = None
    too_large: Ints | None = None  # the block at which it stopped

    def count_blocks(self, state: State) -> None:
        if self.swept is not None:
            state.statistics.blocks.update(tableau=self.swept.blocks, gpu=self.swept.gpu_blocks)


def sweep_job(
    state: State,
    walk: Walk,
    growth: Growth,
    size: int,
    budget: float,
    noise: float = 0.0,
    patience: float = math.inf,
    scores: Scores = NO_SCORES,
) -> SweepJob:
    """`budget` is a block's, in seconds' worth of counted work."""
    seed, size = state.draw_seed(), max(1, min(size, state.columns.movable_count))
    terms = Terms(size, budget / SECONDS_PER_WORK, patience, noise, state.profile.negligible_gain)
    seconds = job_seconds(state, size)

    def run(stop: threading.Event) -> Outcome:
        began = time.monotonic()
        around = state.model, walk, growth, scores
        swept, job.too_large = sweep_once(state, *around, terms, seconds, seed, stop)
        job.swept, job.blocks, job.block_size = swept, swept.blocks, swept.freed // swept.blocks
        # The answer is in the walk. An empty one tells the loop that there is something to take.
        return Outcome(
            "optimal" if swept.finished == swept.blocks else "limit",
            np.zeros(0),
            work=swept.work * SECONDS_PER_WORK,
            seconds=time.monotonic() - began,
        )

    job = SweepJob(run=run, k=max(1, round(state.columns.movable_count / size)))
    return job


def job_seconds(state: State, size: int) -> float:
    """How long a job of sweeps with blocks of this size should take."""
    longest = _LONGEST_FEEDING if _batch_size(state, size) else _LONGEST_JOB
    return min(max(_JOB_SHARE * state.elapsed, _SHORTEST_JOB), longest, state.remaining)


def sweep_once(
    state: State,
    model: Model,
    walk: Walk,
    growth: Growth,
    scores: Scores,
    terms: Terms,
    seconds: float,
    seed: int,
    stop: threading.Event,
) -> tuple[Swept, Ints | None]:
    """Sweep in this thread, or with GPUs. Also returns a last block that was too large."""
    with state.workspaces.borrowed(seed) as space:
        if (batched := _batch_size(state, terms.size)) and state.gpus:
            growth, rng = growth._replace(allowed=state.columns.vacant), np.random.default_rng(seed)
            feeder = BatchedSweep(state.gpus, model, walk, space, growth, scores, terms, rng)
            feeder.run(batched, seconds, stop)
            return feeder.swept, feeder.too_large
        work = terms.budget, terms.patience, max(seconds / SECONDS_PER_WORK, 1.0)
        around, costs = (model, walk, space, growth, scores), (terms.noise, terms.negligible)
        swept = sweep(*around, terms.size, *work, *costs, seed)
        return swept, space.frontier.block[: swept.too_large].copy() if swept.too_large else None


def _batch_size(state: State, size: int) -> int:
    return batch_size(state.gpus, state.columns.movable_count, size, state.workers)


class SweepRule(Protocol):
    """A setting is the logarithms of a block's size and of its budget for each variable."""

    setting: Floats  # the usual one
    patience: float  # how many times as long as it took to reach its LP a block may branch

    def trial(self, state: State) -> Floats:
        """The next sweep's."""

    def learn(self, state: State, trial: Floats, swept: Swept, seconds: float) -> None: ...


class Sweeps:
    """A block search's sweeps."""

    def __init__(
        self,
        passes: WeightedPasses,
        first_size: float = FIRST_SIZE,
        rule: SweepRule | None = None,
        scores: Callable[[State], Scores] | None = None,
    ) -> None:
        self._passes, self._rule, self._scores = passes, rule or Trials(first_size), scores
        self._walk: FollowingWalk | None = None

    @property
    def size(self) -> float:
        return math.exp(self._rule.setting[0])

    def job(self, state: State, idle: bool) -> SweepJob:
        """Unless `idle`, one is still running, and will bring the walk up to date when it ends."""
        if self._walk is None:
            self._walk = FollowingWalk(state.model, state.incumbent)
        elif idle:
            self._walk.exchange()
        size, budget = np.exp(trial := self._rule.trial(state))
        budget, growth = min(size * budget, LONGEST_TABLEAU_SECONDS), self._passes.growth(state)
        scores = self._scores(state) if self._scores else NO_SCORES
        job = sweep_job(
            state, self._walk.walk, growth, round(size), budget, 0.0, self._rule.patience, scores
        )
        job.trial = trial
        return job

    def absorb(self, state: State, job: SweepJob, seconds: float) -> None:
        assert self._walk is not None
        self._walk.exchange()
        if (swept := job.swept) is not None and job.trial is not None:
            self._passes.swept(swept.freed)
            coverings = swept.freed / state.columns.movable_count
            state.stores.descent.add(coverings, swept.gaining / swept.blocks, seconds)
            self._rule.learn(state, job.trial, swept, seconds)


class Trials:
    """The plain rule. Each sweep tries a setting near the usual one, which then moves towards
    whichever of the last two trials has gained more for its work."""

    patience = math.inf

    def __init__(self, first_size: float) -> None:
        self.setting = np.clip(np.log([first_size, _FIRST_BUDGET]), _LEAST, _MOST)
        self._last: tuple[Floats, Swept] | None = None  # a trial, and what came of it
        self._blocks = self._gaining = 0.0  # recent ones

    def trial(self, state: State) -> Floats:
        return np.clip(self.setting + _TRIAL * state.rng.choice([-1, 1], 2), _LEAST, _MOST)

    def learn(self, state: State, trial: Floats, swept: Swept, seconds: float) -> None:
        (earlier_trial, earlier), self._last = self._last or (trial, swept), (trial, swept)
        self._blocks = 0.8 * self._blocks + swept.blocks
        self._gaining = 0.8 * self._gaining + swept.gaining
        rarity = math.log((self._blocks + 1) / (self._gaining + 0.5))
        step = 0.5 * (trial - earlier_trial) * np.clip(_advantages(swept, earlier, rarity), -1, 1)
        if swept.too_large:
            step[0] = -_TRIAL[0] * min(1, 3 / swept.blocks)
        if swept.finished + earlier.finished == swept.blocks + earlier.blocks:
            step[1] = 0  # the budget has made no difference
        most = np.minimum(_MOST, [math.log(max(state.columns.movable_count, 12)), np.inf])
        self.setting = np.clip(self.setting + step, _LEAST, most)


def _advantages(ours: Swept, theirs: Swept, rarity: float) -> np.ndarray:
    """About the logarithm of the one's gain for its work over the other's: as far as that is due
    to the size, and to the budget."""
    rates = [max(swept.gain, 0) / swept.work for swept in (ours, theirs)]
    measured = 2 * (rates[0] - rates[1]) / (sum(rates) or 1)
    expected = math.log(_promise(ours, rarity) / _promise(theirs, rarity))
    trust = (ours.gaining + theirs.gaining) / (ours.gaining + theirs.gaining + _TELLING_GAINS)
    return trust * measured + (1 - trust) * np.array([expected, 0.0])


def _promise(swept: Swept, rarity: float) -> float:
    reach = swept.freed / swept.blocks * (0.1 + swept.finished / swept.blocks) ** 2
    return float(reach ** (_GAIN_BY_SIZE * rarity) * swept.freed / swept.work)


class SolverShares:
    """Divides a block search's time between its sweeps and the external solver."""

    _LEAST_SHARE, _EARLY_SHARE = 0.04, 0.2  # the second until it has met a block that is too hard
    _MEMORY = 0.1  # half-life of a gain, as a part of the time so far

    def __init__(self) -> None:
        self._gain, self._seconds = np.zeros(2), np.zeros(2)
        self._updated, self._owed = 0.0, 0.0  # seconds, to the external solver
        self._external_seconds = 0.0  # of its last block
        self._least = self._EARLY_SHARE

    def external_is_due(self, running: int) -> bool:
        """`running` is how many of its blocks are under way."""
        return self._owed > running * self._external_seconds

    def add(self, step: Step, external: bool) -> None:
        now, gain, seconds = step.time, step.gain, step.effort
        if external and step.status != "optimal":
            self._least = self._LEAST_SHARE
        kept = 0.5 ** ((now - self._updated) / max(self._MEMORY * now, 0.1))
        self._gain, self._seconds, self._updated = kept * self._gain, kept * self._seconds, now
        self._gain[int(external)] += gain
        self._seconds[int(external)] += seconds
        self._external_seconds = seconds if external else self._external_seconds
        swept, solved = (self._gain / np.maximum(self._seconds, 1e-9)) ** 3
        share = solved / (swept + solved) if swept + solved else 0.5
        share = min(max(share, self._least), 1 - self._LEAST_SHARE)
        self._owed += (share - external) * seconds
