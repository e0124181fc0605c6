"""The parts that go by the network's last prediction. Until there is one they act as plain ones."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from acpgnn.model.arrays import Flags, Ints
from acpgnn.search.guidance import K_FACTORS, Prediction, history_features
from acpgnn.search.parts.partitions import Connected, LazyBlocks, block_size
from acpgnn.search.parts.protocols import Partition
from acpgnn.search.state import State, Step

_HISTORY_LENGTH = 6
_CANDIDATES = 4
_SPENT_GAIN = 0.25  # what is left of a variable's expected gain once it has been in a block
_DOUBTED_SHARE = (0.25, 0.55)
_DOUBT_NOISE = 1.0
_WHOLE_DECISIONS = 5000
_LABELLED_SECONDS = 0.1  # few labels are of longer sub-solves, where the k head overshoots


class GuidedBlocks:
    """Connected blocks that grow only through the variables that the network doubts.

    The doubted set is drawn afresh, with noise, once it has been covered: solved again as it was,
    it would yield nothing. It widens when blocks outgrow it.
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

    def pick(self, state: State, partition: Partition, k: int) -> Ints:
        blocks, prediction = partition.split(state, k), state.stores.prediction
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

    def __init__(self) -> None:
        self._recent: deque[Step] = deque(maxlen=_HISTORY_LENGTH)

    def next_k(self, state: State, k: float, step: Step) -> float:
        self._recent.append(step)
        policy, prediction = state.stores.policy, state.stores.prediction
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
