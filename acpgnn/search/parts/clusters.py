"""Blocks made of whole, tightly knit parts of a model."""

from collections.abc import Sequence

from acpgnn.kernels.clusters import grow_clusters
from acpgnn.model.arrays import Ints
from acpgnn.search.parts.partitions import LazyBlocks, block_size
from acpgnn.search.state import State


class Clusters:
    """Best-first growth, through short rows and equalities before long rows and busy columns.

    Many models are units (a machine, a vehicle, a store) joined by a few linking rows or columns.
    Breadth-first growth takes a slice of every unit, and no unit can change. This finishes one
    unit before it crosses a link to the next.
    """

    def split(self, state: State, k: int) -> Sequence[Ints]:
        def build(_: int) -> Ints:
            size = block_size(state, k)
            seeds = state.rng.choice(state.decisions, size)
            pull = (state.x - state.model.lower)[state.decisions] > 0
            if pull.any() and state.rng.random() < 0.5:
                seeds[0] = state.rng.choice(state.decisions[pull])
            degree_power = state.rng.choice([0.0, 0.5, 1.0])
            return grow_clusters(
                state.model, state.scratch, state.incumbent.x, seeds, size, degree_power,
                state.draw_seed(),
            )  # fmt: skip

        return LazyBlocks(k, build)
