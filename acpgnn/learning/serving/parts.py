"""Growth by predicted values, and the choice and k of a user's module.

They run in the loop's thread, and read the last outputs. Before those they act as `lp-guided`.
"""

import math

import numpy as np
from scipy.special import softmax

from acpgnn.learning.model.interface import K_FACTORS
from acpgnn.learning.serving.module_guidance import ModuleGuidance
from acpgnn.learning.serving.sizes import k_for_size
from acpgnn.model.arrays import Floats, Ints
from acpgnn.search.operators.guided import first_guided_k
from acpgnn.search.parts.k_rules import GainShareK
from acpgnn.search.parts.protocols import Partition
from acpgnn.search.parts.weighted import lp_chances
from acpgnn.search.reporting.result import Step
from acpgnn.search.state import State

_LEAST_CHANCE = 0.02  # where the prediction agrees with the incumbent; blocks must pass there


class Disagreement:
    """For a policy that predicts only values: a variable is likely to change where they differ."""

    def __init__(self) -> None:
        self._state: State | None = None

    @property
    def version(self) -> int:
        return int(self._state is not None and self._state.stores.prediction is not None)

    def __call__(self, state: State) -> Floats:
        self._state = state
        if (prediction := state.stores.prediction) is None:
            return lp_chances(state)
        return prediction.disagreement(state.x).clip(_LEAST_CHANCE, 1)

    def logits(self, state: State, k: float) -> Floats:
        return np.log(self(state))


class ModuleChoice:
    def __init__(self, guidance: ModuleGuidance, allows_sweeps: bool) -> None:
        self._guidance, self.allows_sweeps = guidance, allows_sweeps

    def pick(self, state: State, partition: Partition, k: int) -> Ints:
        return self._guidance.pick(state, partition, k)


class ChangedK:
    """k moves by the expected factor, so that it can settle between the three."""

    def __init__(self, guidance: ModuleGuidance, allows_sweeps: bool) -> None:
        self._guidance, self.allows_sweeps = guidance, allows_sweeps

    def next_k(self, state: State, k: float, step: Step) -> float:
        if (logits := self._guidance.k_logits(state, k)) is None:
            return k
        return float(k * np.exp(softmax(logits.clip(-1e30, 1e30)) @ np.log(K_FACTORS)))


class SizedK:
    """k follows the predicted size of a block."""

    def __init__(self, guidance: ModuleGuidance, allows_sweeps: bool) -> None:
        self._guidance, self.allows_sweeps = guidance, allows_sweeps
        self._before, self._began = GainShareK(), False

    def first_block_size(self, state: State) -> float | None:
        """Given once, as soon as the network has answered."""
        if self._began or not self._guidance.version:
            return None
        self._began = True
        return math.exp(self._guidance.log_block_size(state, first_guided_k(state)))

    def next_k(self, state: State, k: float, step: Step) -> float:
        if not self._guidance.version or not step.block_size:
            return self._before.next_k(state, k, step)
        return k_for_size(step, self._guidance.log_block_size(state, k))
