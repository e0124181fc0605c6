"""The parts that go by a policy. Its two heads are small, and run here without torch."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from acpgnn.legacy.v2.signals import BlockSignals, RunSignals
from acpgnn.model.arrays import Flags, Floats, Ints, Singles
from acpgnn.search.parts.partitions import Connected, LazyBlocks, as_indices, block_size
from acpgnn.search.parts.protocols import Partition
from acpgnn.search.reporting.result import Step
from acpgnn.search.state import State
from acpgnn.search.state.prediction import Prediction

_ALLOWED_SHARE = (0.25, 0.55)
_NOISE = 1.0
# As many candidates as take this share of a sub-solve's time, by an estimate of what one takes.
_CHOOSING_SHARE, _CANDIDATE_SECONDS, _SECONDS_PER_COLUMN = 0.06, 5e-5, 1e-7
_MOST_CANDIDATES = 24
_K_STRIDE = 0.25  # the change of log k for each unit of slope
_MOST_K_CHANGE = 0.3


class Head(NamedTuple):
    """A network of one hidden layer."""

    hidden_weight: Singles
    hidden_bias: Singles
    output_weight: Singles

    def __call__(self, signals: Floats) -> Floats:
        hidden = np.tanh(signals @ self.hidden_weight.T + self.hidden_bias)
        outputs: Floats = hidden @ self.output_weight
        return outputs


class GuidedBlocks:
    """Connected blocks that grow only through the variables that the network disagrees with.

    That set is drawn afresh, with noise, once it has been covered: solved again as it was,
    it would yield nothing. It widens when blocks outgrow it. Without a prediction, all are allowed.
    """

    def __init__(self) -> None:
        self._grower = Connected()
        self._prediction: Prediction | None = None
        self._allowed: Flags = np.zeros(0, bool)
        self._uncovered = 0

    def split(self, state: State, k: int) -> Sequence[Ints]:
        prediction = state.stores.prediction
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
        disagreement = prediction.disagreement(state.x)
        disagreement *= np.exp(_NOISE * state.rng.standard_normal(len(disagreement), np.float32))
        # A variable in one or two rows mostly follows its neighbours, and must be free to.
        always = (np.diff(state.model.column_start) <= 2) | state.columns.continuous
        if (always[state.columns.decisions]).mean() > 0.9:
            always = state.columns.continuous
        sample = state.columns.decisions[:: len(state.columns.decisions) // 20_000 + 1]
        share = min(1.0, max(state.rng.uniform(*_ALLOWED_SHARE), 1.1 / k))
        level = (
            np.quantile(disagreement[sample[~always[sample]]], 1 - share)
            if not always[sample].all()
            else 0
        )
        self._allowed = ((disagreement >= level) | always) & state.columns.movable
        self._prediction, self._uncovered = prediction, int(self._allowed.sum())


class ScoredChoice:
    """Of some candidate blocks, the one whose gain per second the head expects to be highest."""

    def __init__(self, head: Head) -> None:
        self._head = head
        self._signals: BlockSignals | None = None
        self._count = 4

    def pick(self, state: State, partition: Partition, k: int) -> Ints:
        signals = self._signals = self._signals or BlockSignals(state.model)
        blocks = partition.split(state, k)
        drawn = state.rng.choice(len(blocks), min(self._count, len(blocks)), replace=False)
        candidates = [as_indices(blocks[i], state) for i in drawn.tolist()]
        candidates = [block for block in candidates if len(block)]
        if not candidates:
            return np.zeros(0, np.int32)
        scores = self._head(signals.of(candidates, state.x, state.stores.prediction))
        block = candidates[int(scores.argmax())]
        signals.note(block, state.x)
        if efforts := [step.effort for step in state.trace[-8:] if step.k > 1]:
            each = _CANDIDATE_SECONDS + _SECONDS_PER_COLUMN * len(block)
            affordable = _CHOOSING_SHARE * float(np.median(efforts)) / each
            self._count = int(min(max(affordable, 2), _MOST_CANDIDATES))
        return block


class LearnedK:
    """The head gives the slope of the log gain per second against log k, and k climbs it."""

    def __init__(self, head: Head) -> None:
        self._head = head
        self._signals: RunSignals | None = None

    def next_k(self, state: State, k: float, step: Step) -> float:
        signals = self._signals = self._signals or RunSignals(state.columns.movable_count)
        solved = step.status == "optimal"
        signals.note(step.k, step.block_size, step.effort, step.gain > 0, solved)
        slope = float(
            self._head(signals.of(state.columns.decisions, state.x, state.stores.prediction))
        )
        return k * math.exp(min(max(_K_STRIDE * slope, -_MOST_K_CHANGE), _MOST_K_CHANGE))
