"""How a learned policy plugs into the loop. The network itself lives in `acpgnn.gnn`."""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from acpgnn.arrays import Flags, Floats, Ints, Singles
from acpgnn.search.construct import rounded
from acpgnn.search.jobs import Job, Operator, ThreadJob
from acpgnn.search.model import Model
from acpgnn.search.partitions import Connected, LazyBlocks
from acpgnn.search.pdhg import Backend
from acpgnn.search.protocols import Partition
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
_DOUBTFUL_SHARES = (0.2, 0.3, 0.45)


@dataclass
class Prediction:
    """The network's view of one incumbent, by variable."""

    proposal: Floats  # a fractional point to round
    doubt: Singles  # the chance that a better solution differs here
    gain: Singles  # a block's gain and seconds are sums of these, times a power of its size
    seconds: Singles
    size_exponent: float
    summary: Singles  # of the whole graph

    def score(self, block: Ints) -> float:
        """Expected gain per second."""
        rate = self.gain[block].sum() / (self.seconds[block].sum() + 1e-12)
        return float(rate * (max(len(block), 1) / TYPICAL_BLOCK) ** self.size_exponent)


class Policy(Protocol):
    @property
    def accelerator(self) -> Backend | None: ...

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

    def __init__(self, load: Callable[[], Policy]) -> None:
        self._load = load
        self.policy: Policy | None = None
        self.prediction: Prediction | None = None
        self.gain = 0.0
        self._fresh: Prediction | None = None
        self._round_predictions = self._refresh = True
        self._allowed: Callable[[State], bool] = lambda _: True
        self._last_value, self._last_cost, self._due = np.inf, 0.0, 0.0

    def configure(
        self,
        round_predictions: bool = True,
        refresh: bool = True,
        allowed: Callable[[State], bool] = lambda _: True,
    ) -> None:
        self._round_predictions, self._refresh, self._allowed = round_predictions, refresh, allowed

    def ready(self, state: State) -> bool:
        if self.running or state.point is None or not self._allowed(state):
            return False
        worthwhile = state.value < self._last_value and state.remaining > 4 * self._last_cost
        return worthwhile and state.clock >= self._due

    def propose(self, state: State) -> Job:
        model, x, seed = state.model, state.incumbent.x.copy(), state.draw_seed()
        first = self.prediction is None
        share = _FIRST_SHARE if first else _REFRESH_SHARE / 2
        seconds = np.inf if state.repeatable else share * state.time_limit

        def run(stop: threading.Event) -> Outcome:
            self.policy = self.policy or self._load()
            began = time.monotonic()
            self._fresh = (
                None if stop.is_set() else self.policy.predict(model, x, seconds, seed, stop)
            )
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
        self.gain += step.gain
        self._last_value = state.value
        self._last_cost = step.effort if state.repeatable else step.solver_seconds
        pause = self._last_cost / (_REFRESH_SHARE * state.workers)
        self._due = state.clock + pause if self._refresh and step.status == "optimal" else np.inf


class GuidedBlocks:
    """Connected blocks that grow only through the variables that the network doubts."""

    def __init__(self, guide: Guide) -> None:
        self._guide = guide
        self._plain = Connected()
        self._prediction: Prediction | None = None
        self._levels: list[tuple[Flags, Connected]] = []

    def split(self, state: State, k: int) -> Sequence[Ints]:
        if self._guide.prediction is None or k == 1:
            return self._plain.split(state, k)

        def build(_: int) -> Ints:
            if self._guide.prediction is not self._prediction:
                self._read(state)
            size = max(1, len(state.decisions) // k)
            allowed, grower = self._levels[state.rng.integers(len(self._levels))]
            too_few = size > _DOUBTFUL_SHARES[0] * len(state.decisions) and state.rng.random() < 0.5
            return grower.grow(state, state.movable if too_few else allowed, size)

        return LazyBlocks(k, build)

    def _read(self, state: State) -> None:
        self._prediction = self._guide.prediction
        assert self._prediction is not None
        doubt = self._prediction.doubt
        sample = doubt[state.decisions[:: len(state.decisions) // 20_000 + 1]]
        levels = np.quantile(sample, 1 - np.array(_DOUBTFUL_SHARES))
        self._levels = [
            (((doubt >= level) & state.movable) | state.continuous, Connected()) for level in levels
        ]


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
        return float(k * np.exp(preferences @ np.log(K_FACTORS)))
