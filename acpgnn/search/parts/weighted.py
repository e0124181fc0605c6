"""Blocks that grow along the variables most likely to change."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from acpgnn.errors import InputError
from acpgnn.kernels.weighted_growth import grow_weighted
from acpgnn.model.arrays import Floats, Ints, Singles
from acpgnn.search.parts.partitions import LazyBlocks
from acpgnn.search.state import State
from acpgnn.search.state.prediction import spans

_LEAST_WEIGHT = 1e-4  # of the largest, so that every variable can be reached
_SPARE_SEEDS = 32
# For a variable that neither the incumbent nor the LP uses: its least chance, what a reduced cost
# of zero adds, and how fast that falls with the reduced cost over the cost. On facility and network
# at 10,000 variables, the first did as well from 0.05 to 0.12, and the last from 2 to 8.
_LEAST_CHANCE, _CHEAP_CHANCE, _FALL = 0.1, 0.5, 3.0
_LP_ZERO = 1e-3  # of a variable's range; the first-order method leaves such noise


Weights = Callable[[Any], ArrayLike]


def lp_chances(state: State) -> Floats:
    """A guess at each variable's chance to change: it is in use, in the LP, or cheap to use."""
    model, lp = state.model, state.stores.relaxation
    if lp is None:
        return np.ones(len(model.cost))
    unused = np.clip(0, model.lower, model.upper)
    noise = _LP_ZERO * spans(model.lower, model.upper)
    used = (np.abs(state.x - unused) > 1e-7) | (np.abs(lp.x - unused) > noise)
    dearness = np.abs(lp.reduced_cost) / np.maximum(np.abs(model.cost), 1e-9)
    return np.where(used, 1.0, _LEAST_CHANCE + _CHEAP_CHANCE * np.exp(-_FALL * dearness))


class WeightedGrowth:
    """A partition whose blocks grow along the variables with the largest weights.

    Each block begins at a seed, drawn by its weight squared, and takes the variables nearest to it.
    Two variables are neighbours if they share a constraint, and stepping onto one costs one over
    its weight. Seeds are drawn outside earlier blocks until the blocks have covered the model.

    Args:
        weights: A function of the `SearchState` that returns a weight for each variable: not
            negative, and on any scale. It is called in the loop's thread, once for each covering
            of the model. By default the weights come from the LP, as in `lp-guided`.
    """

    def __init__(self, weights: Weights = lp_chances) -> None:
        self._passes = WeightedPasses(weights)

    def split(self, state: State, k: int) -> Sequence[Ints]:
        """`k` blocks, each grown when it is first asked for.

        Raises:
            InputError: If the weights are not one finite number for each variable, or negative.
        """
        if k == 1:
            return [state.columns.all]
        size = -(-state.columns.movable_count // k)

        def build(_: int) -> Ints:
            seeds, movable = self._passes.next_seeds(state, size), state.columns.movable
            block = grow_weighted(
                state.model,
                state.scratch,
                self._passes.lengths,
                seeds,
                movable,
                size,
                state.draw_seed(),
            )
            self._passes.cover(block)
            return block

        return LazyBlocks(k, build)


class WeightedPasses:
    """The lengths and the order of seeds for one covering of the model after another."""

    def __init__(self, weights: Weights) -> None:
        self._weights = weights
        self.lengths: Singles = np.zeros(0, np.float32)
        self._seeds: Ints = np.zeros(0, np.int32)
        self._covered = np.zeros(0, bool)
        self._left = 0  # how many more variables this pass may free
        self._stale = False
        self._made_for: tuple[int, int] | None = None

    def next_seeds(self, state: State, size: int) -> Ints:
        """The next block's centre, and some for when its growth runs dry."""
        lp = state.stores.relaxation
        situation = id(state), lp.accuracy if lp else 0
        if self._left <= 0 or situation != self._made_for or not self._skip_covered():
            self._made_for, self._left = situation, state.columns.movable_count
            self._covered, self._stale = np.zeros(len(state.model.cost), bool), True
        if self._stale:
            self._weigh(state)
            self._skip_covered()
        seeds, self._seeds = self._seeds[: _SPARE_SEEDS + size], self._seeds[1:]
        self._left -= size
        return np.concatenate([seeds[:1], seeds[1:][~self._covered[seeds[1:]]], seeds[1:]])

    def cover(self, block: Ints) -> None:
        self._covered[block] = True

    def reweigh(self) -> None:
        """Ask for the weights again before the next block. What is covered stays so."""
        self._stale = True

    def _skip_covered(self) -> bool:
        while len(self._seeds):
            waiting = np.flatnonzero(~self._covered[self._seeds[:256]])
            self._seeds = self._seeds[waiting[0] if len(waiting) else 256 :]
            if len(waiting):
                return True
        return False

    def _weigh(self, state: State) -> None:
        weights = _checked(self._weights(state), len(state.model.cost))
        chance = np.maximum(weights / (weights.max() or 1), _LEAST_WEIGHT)
        movable = state.columns.all[state.columns.movable]
        order = np.argsort(state.rng.exponential(size=len(movable)) / chance[movable] ** 2)
        self.lengths, self._seeds = (1 / chance).astype(np.float32), movable[order]
        self._stale = False


def _checked(weights: ArrayLike, count: int) -> Floats:
    try:
        array = np.asarray(weights, float)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.shape != (count,) or not (np.isfinite(array) & (array >= 0)).all():
        raise InputError(f"the weights must be {count} finite numbers, none of them negative")
    return array
