"""Blocks that grow along the variables most likely to change."""

from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from acpgnn.errors import InputError
from acpgnn.kernels.model import Model
from acpgnn.kernels.point import Scratch
from acpgnn.kernels.weighted_growth import grow_weighted
from acpgnn.model.arrays import Flags, Floats, Ints, Singles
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


def lp_chances(state: State, x: Floats | None = None) -> Floats:
    """A guess at each variable's chance to change: it is in use, in the LP, or cheap to use.

    By default the point is the incumbent.
    """
    model, lp = state.model, state.stores.relaxation
    if lp is None:
        return np.ones(len(model.cost))
    unused = np.clip(0, model.lower, model.upper)
    noise = _LP_ZERO * spans(model.lower, model.upper)
    x = state.x if x is None else x
    used = (np.abs(x - unused) > 1e-7) | (np.abs(lp.x - unused) > noise)
    dearness = np.abs(lp.reduced_cost) / np.maximum(np.abs(model.cost), 1e-9)
    return np.where(used, 1.0, _LEAST_CHANCE + _CHEAP_CHANCE * np.exp(-_FALL * dearness))


def excess_cost_weights(state: State) -> Floats:
    """`lp_chances`, with about half the seeds where the incumbent pays more than the LP does.

    So a block begins at a penalty column, and follows small reduced costs from there.
    """
    chances, lp = lp_chances(state), state.stores.relaxation
    excess = np.maximum(state.model.cost * (state.x - (state.x if lp is None else lp.x)), 0)
    return np.sqrt(chances**2 + np.sum(chances**2) * excess / (excess.sum() or 1))


class WeightedGrowth:
    """A partition whose blocks grow along the variables with the largest weights.

    Each block begins at a seed, drawn by its weight squared, and takes the variables nearest to it.
    Two variables are neighbours if they share a constraint, and stepping onto one costs one over
    its weight. Seeds are drawn outside earlier blocks until the blocks have covered the model.

    Args:
        weights: A function of the `SearchState` that returns a weight for each variable: not
            negative, and on any scale. It is called in the loop's thread, once for each covering
            of the model. By default the weights come from the LP, as in `lp-guided`.
        varied: For weights that differ by orders of magnitude, as a network's chances do, and so
            would give the same blocks again and again. Seeds are then drawn by their weight, and
            each block follows the weights in a way of its own, some of them loosely.
    """

    def __init__(self, weights: Weights = lp_chances, varied: bool = False) -> None:
        self._passes = WeightedPasses(weights, varied)

    def split(self, state: State, k: int) -> Sequence[Ints]:
        """`k` blocks, each grown when it is first asked for.

        Raises:
            InputError: If the weights are not one finite number for each variable, or negative.
        """
        if k == 1:
            return [state.columns.all]

        def build(_: int) -> Ints:
            (block,) = self._passes.candidates(state, k, 1)
            self._passes.cover(block)
            return block

        return LazyBlocks(k, build)


def passes_of(partition: object) -> "WeightedPasses | None":
    """Those of a `WeightedGrowth`, unless a subclass splits in a way of its own."""
    is_ours = (
        isinstance(partition, WeightedGrowth) and type(partition).split is WeightedGrowth.split
    )
    return cast(WeightedGrowth, partition)._passes if is_ours else None


def grown_from(
    model: Model,
    scratch: Scratch,
    lengths: Singles,
    seeds: Ints,
    count: int,
    allowed: Flags,
    size: int,
    seed: int,
    varied: bool,
) -> list[Ints]:
    """A block from each of the first `count` seeds. They share the others as spares."""
    starts = (np.concatenate([seeds[n : n + 1], seeds[count:]]) for n in range(count))
    return [
        grow_weighted(model, scratch, lengths, s, allowed, size, seed + n, varied)
        for n, s in enumerate(starts)
    ]


class WeightedPasses:
    """The lengths and the order of seeds for one covering of the model after another.

    Weights that have an attribute `version` are asked again whenever that changes.
    """

    def __init__(self, weights: Weights, varied: bool = False) -> None:
        self._weights, self.varied = weights, varied
        self.lengths: Singles = np.zeros(0, np.float32)
        self._seeds: Ints = np.zeros(0, np.int32)
        self._covered = np.zeros(0, bool)
        self._left = 0  # how many more variables this pass may free
        self._stale, self._version = False, 0
        self._made_for: tuple[int, int] | None = None

    def candidates(self, state: State, k: int, count: int) -> list[Ints]:
        """For one step. Only the one that is chosen is to be covered."""
        size, around = -(-state.columns.movable_count // k), (state.model, state.scratch)
        seeds, movable = self.next_seeds(state, size, count), state.columns.movable
        return grown_from(
            *around, self.lengths, seeds, count, movable, size, state.draw_seed(), self.varied
        )

    def next_seeds(self, state: State, size: int, count: int = 1) -> Ints:
        """The centres of the next step's candidates, and some for when their growth runs dry."""
        if (version := getattr(self._weights, "version", 0)) != self._version:
            self._version, self._stale = version, True
        lp = state.stores.relaxation
        situation = id(state), lp.accuracy if lp else 0
        if self._left <= 0 or situation != self._made_for or not self._skip_covered():
            self._made_for, self._left = situation, state.columns.movable_count
            self._covered, self._stale = np.zeros(len(state.model.cost), bool), True
        if self._stale:
            self._weigh(state)
        centres: list[int] = []
        while len(centres) < count and self._skip_covered():
            centres.append(self._seeds[0])
            self._seeds = self._seeds[1:]
        while len(centres) < count:  # the covering is nearly complete
            centres.append(state.rng.choice(state.columns.decisions))
        spares, self._left = self._seeds[: _SPARE_SEEDS + size], self._left - size
        return np.concatenate([np.array(centres, np.int32), spares[~self._covered[spares]], spares])

    def cover(self, block: Ints) -> None:
        self._covered[block] = True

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
        odds = chance[movable] ** (1 if self.varied else 2)
        order = np.argsort(state.rng.exponential(size=len(movable)) / odds)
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
