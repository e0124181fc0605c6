"""Blocks for models that are units joined by linking rows: whole units, or a slice of each."""

from collections.abc import Sequence

import numpy as np

from acpgnn.kernels.clusters import grow_clusters
from acpgnn.kernels.growth import widen
from acpgnn.model.arrays import Ints
from acpgnn.search.parts.partitions import Amortised, LazyBlocks, block_size
from acpgnn.search.state import State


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
    """One long row, and what short rows tie to its columns.

    In a plan over time, that is every unit for a few periods around one demand row.
    """

    def __init__(self) -> None:
        self._weights = np.zeros(0)

    def split(self, state: State, k: int) -> Sequence[Ints]:
        model = state.model
        if len(self._weights) == 0:
            self._weights = np.cumsum(np.diff(model.row_start).astype(float) ** 3)
        size = block_size(state, k) * state.columns.movable_count // len(state.columns.decisions)

        def build(_: int) -> Ints:
            row = np.searchsorted(self._weights, state.rng.random() * self._weights[-1], "right")
            members = model.row_column[model.row_start[row] : model.row_start[row + 1]]
            seeds = state.rng.choice(members, min(len(members), size // 2 + 1), replace=False)
            longest = int(min(2 + 2 ** state.rng.uniform(1, 4), len(members) - 1))
            return widen(model, state.scratch, seeds, size, longest)

        return LazyBlocks(k, build)
