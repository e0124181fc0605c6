"""How a learned policy plugs into the loop. The network itself lives in `acpgnn.gnn`."""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from acpgnn.kernels.construct import rounded
from acpgnn.kernels.model import Model
from acpgnn.model.arrays import Flags, Floats, Ints, Singles
from acpgnn.search.jobs import Job, Operator, ThreadJob
from acpgnn.search.lp.pdhg import Accelerator
from acpgnn.search.parts.partitions import Connected, LazyBlocks, block_size
from acpgnn.search.parts.protocols import Partition
from acpgnn.search.state import State, Step
from acpgnn.solvers.base import Outcome

K_FACTORS = (1 / 1.3, 1.0, 1.3)  # fewer, the same, more blocks
HISTORY_FEATURES = 7
TYPICAL_BLOCK = 1000
_HISTORY_LENGTH = 6
_CANDIDATES = 4
_REFRESH_SHARE = 0.1
_FIRST_SHARE = 0.2
_SPENT_GAIN = 0.25  # what is left of a variable's expected gain once it has been in a block
_DOUBTED_SHARE = (0.25, 0.55)
_DOUBT_NOISE = 1.0
_WHOLE_DECISIONS = 5000
_LABELLED_SECONDS = 0.1  # few labels are of longer sub-solves, where the k head overshoots


@dataclass
class Prediction:
    """The network's view of one incumbent, by variable."""

    proposal: Floats  # a fractional point to round
    expected: Floats  # the mean value in a better solution
    span: Floats
    gain: Singles  # a block's gain and seconds are sums of these, times a power of its size
    seconds: Singles
    size_exponent: float
    summary: Singles  # of the whole graph

    def doubt(self, x: Floats) -> Floats:
        """The chance that a better solution differs from `x`."""
        return np.abs((self.expected - x) / np.where(self.span == 0, 1, self.span))

    def score(self, block: Ints) -> float:
        """Expected gain per second."""
        rate = self.gain[block].sum() / (self.seconds[block].sum() + 1e-12)
        return float(rate * (max(len(block), 1) / TYPICAL_BLOCK) ** self.size_exponent)


class Policy(Protocol):
    @property
    def accelerator(self) -> Accelerator | None: ...

    def predict(
        self, model: Model, x: Floats, seconds: float, seed: int, stop: threading.Event
    ) -> Prediction | None:
        """Within about `seconds`; None if stopped."""

    def k_preferences(self, summary: Singles, history: Singles) -> Floats:
        """Probabilities for the entries of K_FACTORS."""


def history_features(
    sizes: Sequence[int], efforts: Sequence[float], gains: Sequence[float], solved: Sequence[bool],
    k: float,
) -> Singles:  # fmt: skip
    """Recent iterations, in terms that carry over between models of any size and cost."""
    seconds = np.log(np.asarray(efforts) / 0.03 + 1e-3)
    return np.array(
        [
            np.log(np.mean(sizes) / TYPICAL_BLOCK + 1e-3) / 2,
            seconds.mean() / 2,
            seconds.max() / 2,
            (seconds.mean() - np.log(np.mean(sizes) / TYPICAL_BLOCK + 1e-3)) / 2,
            np.mean(np.asarray(gains) > 0),
            np.mean(solved),
            1 / k,
        ],
        np.float32,
    )


class Guide(Operator):
    """Runs the network beside the workers, and again as the incumbent moves."""

    name = "gnn"
    counted = False
    share = 100.0  # `ready` does the rationing

    def __init__(self, load: Callable[[], Policy | None]) -> None:
        self._load = load
        self.policy: Policy | None = None
        self.prediction: Prediction | None = None
        self.last: Step | None = None
        self._fresh: Prediction | None = None
        self.configure()
        self._last_value, self._last_cost, self._due = np.inf, 0.0, 0.0

    def configure(
        self,
        round_predictions: bool = True,
        refresh: bool = True,
        allowed: Callable[[State], bool] = lambda _: True,
        first_share: float = _FIRST_SHARE,
    ) -> None:
        self._round_predictions, self._refresh = round_predictions, refresh
        self._allowed, self._first_share = allowed, first_share

    def ready(self, state: State) -> bool:
        if self.running or state.point is None:
            return False
        worthwhile = state.value < self._last_value and state.remaining > 4 * self._last_cost
        return worthwhile and state.clock >= self._due and self._allowed(state)

    def propose(self, state: State) -> Job:
        model, x, seed = state.model, state.incumbent.x.copy(), state.draw_seed()
        first = self.prediction is None
        share = self._first_share if first else _REFRESH_SHARE / 2
        seconds = np.inf if state.repeatable else share * state.time_limit

        def run(stop: threading.Event) -> Outcome:
            self.policy = self.policy or self._load()
            began = time.monotonic()
            if self.policy is None or stop.is_set():
                return Outcome("limit")
            self._fresh = self.policy.predict(model, x, seconds, seed, stop)
            if self._fresh is None:
                return Outcome("limit")
            point = rounded(model, self._fresh.proposal) if self._round_predictions else None
            work = 0.05 + 3e-6 * len(model.row_value)
            return Outcome("optimal", point, work=work, seconds=time.monotonic() - began)

        return ThreadJob(run=run, block_size=len(x))

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        self.prediction = self._fresh or self.prediction
        super().absorb(state, job, outcome)

    def learn(self, state: State, step: Step) -> None:
        self.last = step
        self._last_value = state.value
        self._last_cost = step.effort if state.repeatable else step.solver_seconds
        pause = self._last_cost / (_REFRESH_SHARE * state.workers)
        self._due = state.clock + pause if self._refresh and step.status == "optimal" else np.inf


class GuidedBlocks:
    """Connected blocks that grow only through the variables that the network doubts.

    The doubted set is drawn afresh, with noise, once it has been covered: solved again as it was,
    it would yield nothing. It widens when blocks outgrow it.
    """

    def __init__(self, guide: Guide) -> None:
        self._guide = guide
        self._grower = Connected()
        self._prediction: Prediction | None = None
        self._allowed: Flags = np.zeros(0, bool)
        self._uncovered = 0

    def split(self, state: State, k: int) -> Sequence[Ints]:
        prediction = self._guide.prediction
        if prediction is None or k == 1:
            return self._grower.split(state, k)

        def build(_: int) -> Ints:
            if prediction is not self._prediction or self._uncovered <= 0:
                self._draw(state, prediction, k)
            block = self._grower.grow(state, self._allowed, block_size(state, k))
            self._uncovered -= max(len(block), 1)
            return block

        return LazyBlocks(k, build)

    def _draw(self, state: State, prediction: Prediction, k: int) -> None:
        doubt = prediction.doubt(state.x)
        doubt *= np.exp(_DOUBT_NOISE * state.rng.standard_normal(len(doubt), np.float32))
        # A variable in one or two rows mostly follows its neighbours, and must be free to.
        always = (np.diff(state.model.column_start) <= 2) | state.continuous
        if (always[state.decisions]).mean() > 0.9:
            always = state.continuous
        sample = state.decisions[:: len(state.decisions) // 20_000 + 1]
        share = min(1.0, max(state.rng.uniform(*_DOUBTED_SHARE), 1.1 / k))
        level = (
            np.quantile(doubt[sample[~always[sample]]], 1 - share)
            if not always[sample].all()
            else 0
        )
        self._allowed = ((doubt >= level) | always) & state.movable
        self._prediction, self._uncovered = prediction, int(self._allowed.sum())


class ScoredChoice:
    """The best-scoring of a few candidate blocks."""

    def __init__(self, guide: Guide) -> None:
        self._guide = guide

    def pick(self, state: State, partition: Partition, k: int) -> Ints:
        blocks, prediction = partition.split(state, k), self._guide.prediction
        count = 1 if prediction is None else min(_CANDIDATES, len(blocks))
        drawn = state.rng.choice(len(blocks), count, replace=False).tolist()
        candidates = [np.asarray(blocks[i], np.int32) for i in drawn]
        if prediction is None:
            return candidates[0]
        block = max(candidates, key=prediction.score)
        prediction.gain[block] = np.maximum(prediction.gain[block] * _SPENT_GAIN, 1e-20)
        return block


class LearnedK:
    """Fewer, the same or more blocks, from the graph's state and the last iterations."""

    def __init__(self, guide: Guide) -> None:
        self._guide = guide
        self._recent: deque[Step] = deque(maxlen=_HISTORY_LENGTH)

    def next_k(self, state: State, k: float, step: Step) -> float:
        self._recent.append(step)
        policy, prediction = self._guide.policy, self._guide.prediction
        if policy is None or prediction is None:
            return k
        history = history_features(
            [step.block_size for step in self._recent],
            [step.effort for step in self._recent],
            [step.gain for step in self._recent],
            [step.status == "optimal" for step in self._recent],
            k,
        )
        preferences = policy.k_preferences(prediction.summary, history)
        factor = float(np.exp(preferences @ np.log(K_FACTORS)))
        if step.status != "optimal":  # late, barren time-outs are rare among the labels
            factor = max(factor, K_FACTORS[-1])
        elif step.gain > 0 and step.effort > _LABELLED_SECONDS:
            factor = max(factor, 1.1)
        return max(k * factor, 1 if len(state.decisions) <= _WHOLE_DECISIONS else 2)
