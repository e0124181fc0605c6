"""The block choice and the k rule that go by the version 1 network's last prediction."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from acpgnn.model.arrays import Floats, Ints, Singles
from acpgnn.search.parts.protocols import Partition
from acpgnn.search.reporting.result import Step
from acpgnn.search.state import State
from acpgnn.search.state.prediction import Prediction

K_FACTORS = (1 / 1.3, 1.0, 1.3)  # fewer, the same, more blocks
HISTORY_FEATURES = 7
TYPICAL_BLOCK = 1000
_HISTORY_LENGTH = 6
_CANDIDATES = 4
_SPENT_GAIN = 0.25  # what is left of a variable's expected gain once it has been in a block
_WHOLE_DECISIONS = 5000
_LABELLED_SECONDS = 0.1  # few labels are of longer sub-solves, where the k head overshoots


@dataclass(kw_only=True)
class LegacyPrediction(Prediction):
    """The network's view of one incumbent."""

    proposal: Floats  # a fractional point to round
    gain: Singles  # a block's gain and seconds are sums of these, times a power of its size
    seconds: Singles
    size_exponent: float
    k_preferences: Callable[[Singles], Floats]  # from a history, for the entries of K_FACTORS

    def score(self, block: Ints) -> float:
        """Expected gain per second."""
        rate = self.gain[block].sum() / (self.seconds[block].sum() + 1e-12)
        return float(rate * (max(len(block), 1) / TYPICAL_BLOCK) ** self.size_exponent)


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


class ScoredChoice:
    """The best-scoring of a few candidate blocks."""

    def pick(self, state: State, partition: Partition, k: int) -> Ints:
        blocks, prediction = partition.split(state, k), state.stores.prediction
        count = min(_CANDIDATES, len(blocks)) if isinstance(prediction, LegacyPrediction) else 1
        drawn = state.rng.choice(len(blocks), count, replace=False).tolist()
        candidates = [np.asarray(blocks[i], np.int32) for i in drawn]
        if not isinstance(prediction, LegacyPrediction):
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
        prediction = state.stores.prediction
        if not isinstance(prediction, LegacyPrediction):
            return k
        history = history_features(
            [step.block_size for step in self._recent],
            [step.effort for step in self._recent],
            [step.gain for step in self._recent],
            [step.status == "optimal" for step in self._recent],
            k,
        )
        preferences = prediction.k_preferences(history)
        factor = float(np.exp(preferences @ np.log(K_FACTORS)))
        if step.status != "optimal":  # late time-outs without gain are rare among the labels
            factor = max(factor, K_FACTORS[-1])
        elif step.gain > 0 and step.effort > _LABELLED_SECONDS:
            factor = max(factor, 1.1)
        return max(k * factor, 1 if len(state.columns.decisions) <= _WHOLE_DECISIONS else 2)
