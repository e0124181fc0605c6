"""Blocks for models that are units joined by linking rows: whole units, or a slice of each."""

from collections.abc import Sequence

import numpy as np

from acpgnn.kernels.clusters import grow_clusters
from acpgnn.kernels.growth import columns_of, widen
from acpgnn.model.arrays import Floats, Ints
from acpgnn.search.parts.partitions import Amortised, LazyBlocks, block_size
from acpgnn.search.state import State

_MOST_WHOLE_ROWS = 100  # with more, they are hardly long rows


class Clusters:
    """Best-first growth, through short rows and equalities before long rows and busy columns.

    Many models are units (a machine, a vehicle, a store) joined by a few linking rows or columns.
    Breadth-first growth takes a slice of every unit, and no unit can change. This finishes one
    unit before it crosses a link to the next.
    """

    def __init__(self) -> None:
        self._in_use: Amortised[Ints] = Amortised()

    def split(self, state: State, k: int) -> Sequence[Ints]:
        size, decisions = block_size(state, k), state.columns.decisions

        def build(_: int) -> Ints:
            seeds = state.rng.choice(decisions, size)
            in_use = self._in_use.get(
                state, size, lambda: decisions[(state.x > state.model.lower)[decisions]]
            )
            if len(in_use) and state.rng.random() < 0.5:
                seeds[0] = state.rng.choice(in_use)
            degree_power = state.rng.choice([0.0, 0.5, 1.0])
            return grow_clusters(
                state.model, state.scratch, state.incumbent.point.x, seeds, state.columns.movable,
                size, degree_power, state.draw_seed(),
            )  # fmt: skip

        return LazyBlocks(k, build)


class Slices:
    """One long row, and what short rows tie to its columns; or a few long rows, whole.

    In a plan over time, the first is every unit for a few periods around one demand row. In an
    assignment the second is a few bins, of which one is chosen by its share of the cost.
    """

    def __init__(self) -> None:
        self._weights = np.zeros(0)
        self._by_cost: Amortised[Floats] = Amortised()

    def split(self, state: State, k: int) -> Sequence[Ints]:
        model, rng = state.model, state.rng
        if len(self._weights) == 0:
            self._weights = np.cumsum(np.diff(model.row_start).astype(float) ** 3)
        size = block_size(state, k) * state.columns.movable_count // len(state.columns.decisions)

        def by_cost() -> Floats:
            paid = abs(model.matrix.sign()) @ np.abs(model.cost * state.x)
            return np.cumsum(np.diff(self._weights, prepend=0) * (paid + 1e-9 * (paid.max() or 1)))

        def build(_: int) -> Ints:
            rows = _drawn(self._weights, rng, _MOST_WHOLE_ROWS)
            if whole := rng.random() < 0.5:
                rows[:1] = _drawn(self._by_cost.get(state, size, by_cost), rng, 1)
            members = model.row_column[model.row_start[rows[0]] : model.row_start[rows[0] + 1]]
            if whole and len(members) < size:
                return columns_of(model, state.scratch, rows, size)
            seeds = rng.choice(members, min(len(members), size // 2 + 1), replace=False)
            longest = int(min(2 + 2 ** rng.uniform(1, 4), len(members) - 1))
            return widen(model, state.scratch, seeds, size, longest)

        return LazyBlocks(k, build)


def _drawn(summed_weights: Floats, rng: np.random.Generator, count: int) -> Ints:
    places = np.searchsorted(summed_weights, rng.random(count) * summed_weights[-1], "right")
    return places.astype(np.int32)
