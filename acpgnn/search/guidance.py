"""What a learned policy gives the loop. The network itself lives in `acpgnn.gnn`."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from acpgnn.kernels.model import Model
from acpgnn.model.arrays import Floats, Ints, Singles

K_FACTORS = (1 / 1.3, 1.0, 1.3)  # fewer, the same, more blocks
HISTORY_FEATURES = 7
TYPICAL_BLOCK = 1000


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
