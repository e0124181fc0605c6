"""The two kinds of action, checked before anything is changed."""

import operator
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from scipy.special import expit

from acpgnn.errors import InputError
from acpgnn.learning.model.interface import K_FACTORS
from acpgnn.model.arrays import Ints
from acpgnn.names import SELECTIONS
from acpgnn.search.operators.blocks import as_columns, draw_blocks
from acpgnn.search.parts.selection import selected
from acpgnn.search.parts.weighted import WeightedGrowth
from acpgnn.search.state import State


class _Sample(np.ndarray):
    """Indices drawn from an action space. A vector environment has one space for all its models."""


def as_block(action: Any, state: State) -> Ints:
    """From indices, or from a mask of booleans over all the variables."""
    array, count = _as_array(action), state.problem.num_columns
    if isinstance(action, _Sample):
        array = array % max(count, 1)
    elif array.dtype == bool:
        if array.shape != (count,):
            raise InputError(f"a mask must have {count} entries, one for each variable")
        array = np.flatnonzero(array)
    elif array.shape == (count,) and count > 2 and np.isin(array, (0, 1)).all():
        raise InputError("this action looks like a mask: give it as booleans, or give indices")
    return as_columns(array, state)


def selected_block(logits: Any, selection: str, k: int, state: State) -> Ints:
    array, count = _as_array(logits).reshape(-1), state.problem.num_columns
    if selection not in SELECTIONS:
        raise InputError(f"selection must be {' or '.join(SELECTIONS)}, not {selection!r}")
    if len(array) != count or array.dtype.kind not in "fiu" or np.isnan(array).any():
        raise InputError(f"the logits must be {count} numbers, one for each variable")
    if selection == "grow":
        return draw_blocks(state, WeightedGrowth(lambda _: expit(array)), k, 1)[0]
    return as_columns(selected(state, array.astype(float), k, selection == "greedy"), state)


def as_choice(action: Any, candidates: int) -> tuple[int, float]:
    """The candidate's number, and the factor for k."""
    try:
        candidate, change = map(operator.index, _as_array(action).tolist())
    except (TypeError, ValueError):
        candidate = change = -1
    if not (0 <= candidate < candidates and 0 <= change < len(K_FACTORS)):
        raise InputError(
            f"an action is a pair of whole numbers: a candidate from 0 to {candidates - 1}, and "
            f"0, 1 or 2 for a smaller, the same or a larger k; not {action!r}"
        )
    return candidate, K_FACTORS[change]


def _as_array(action: Any) -> np.ndarray:
    if isinstance(action, torch.Tensor):
        return (action.float() if action.is_floating_point() else action).detach().cpu().numpy()
    try:
        return np.asarray(sorted(action) if isinstance(action, set | frozenset) else action)
    except (TypeError, ValueError) as error:
        raise InputError(f"an action must be a flat list of numbers: {error}") from error


class VariableSets(spaces.Sequence):
    """Sets of a model's variables. All are equal, so that a vector environment takes any models."""

    def __init__(self, count: int) -> None:
        self.count = max(count, 1)
        super().__init__(spaces.Discrete(self.count), stack=True)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, VariableSets) or super().__eq__(other)

    def sample(self, *arguments: Any, **keywords: Any) -> np.ndarray:
        """Draw indices that any model takes: they wrap around in a smaller one."""
        return np.asarray(super().sample(*arguments, **keywords)).view(_Sample)

    def resized(self, count: int) -> "VariableSets":
        """It keeps drawing from the same seed."""
        if count == self.count:
            return self
        space = VariableSets(count)
        space.seed(int(self.np_random.integers(2**30)))
        return space
