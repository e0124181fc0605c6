"""Partitions guided by the incumbent, earlier solutions and the LP relaxation."""

from collections.abc import Sequence

import numpy as np

from acpgnn.kernels.growth import columns_of, grow
from acpgnn.model.arrays import Flags, Ints
from acpgnn.search.parts.partitions import LazyBlocks, block_size
from acpgnn.search.state import State


def _grown_from(state: State, seeds: Ints, allowed: Flags, size: int) -> Ints:
    seeds = state.rng.permutation(seeds).astype(np.int32)
    quota = int(size ** state.rng.uniform(0.4, 0.9)) + 4
    x, seed = state.incumbent.x, state.draw_seed()
    return grow(state.model, state.scratch, x, seeds, allowed, size, quota, seed)[0]


def _around(state: State, wanted: Flags, size: int) -> Ints:
    """A connected part of the wanted decisions, or all of them and some of their neighbours."""
    seeds = state.decisions[wanted[state.decisions]]
    if len(seeds) >= size:
        allowed = (wanted & state.movable) | state.continuous
        return _grown_from(state, seeds, allowed, size * int(allowed.sum()) // len(seeds))
    extra = (size - len(seeds)) * state.movable_count // len(state.decisions)
    centres = seeds if len(seeds) else state.decisions
    return np.concatenate([seeds, _grown_from(state, centres, state.movable, extra)])


def _cheapest(state: State, columns: Ints, count: int) -> Ints:
    """About the `count` columns that the LP would move at least cost."""
    if len(columns) <= count:
        return columns
    price = state.rng.uniform(0.3, 1.0, len(columns))
    if state.relaxation is not None:
        price *= np.abs(state.relaxation.reduced_cost[columns]) + 1e-9
    return columns[np.argpartition(price, count)[:count]]


class Rins:
    """Where the incumbent and the LP disagree (Danna et al. 2005)."""

    def split(self, state: State, k: int) -> Sequence[Ints]:
        assert state.relaxation is not None
        disagree = np.abs(state.x - state.relaxation.x) > 0.05
        return LazyBlocks(k, lambda _: _around(state, disagree, block_size(state, k)))


class ReducedCosts:
    """The columns of small reduced cost, and those that the incumbent holds against theirs."""

    def split(self, state: State, k: int) -> Sequence[Ints]:
        def build(_: int) -> Ints:
            assert state.relaxation is not None
            size = block_size(state, k)
            apart = np.abs(state.x - state.relaxation.x)[state.decisions] > 0.5
            held = state.rng.permutation(state.decisions[apart])[: size // 2 + 1]
            return np.concatenate([held, _cheapest(state, state.decisions, size)])

        return LazyBlocks(k, build)


class Crossover:
    """Where the incumbent differs from one or two other solutions."""

    def split(self, state: State, k: int) -> Sequence[Ints]:
        def build(_: int) -> Ints:
            differs = np.zeros(len(state.x), bool)
            for other in state.rng.integers(len(state.pool), size=2):
                differs |= state.pool[other][1] != state.x
            return _around(state, differs, block_size(state, k))

        return LazyBlocks(k, build)


class Support:
    """Release a k-th of the nonzero decisions, and free the zeros that could take their place.

    In assignment, routing and partitioning models nearly every variable is zero, and a block
    can change only what its few nonzeros cover.
    """

    def split(self, state: State, k: int) -> Sequence[Ints]:
        return LazyBlocks(k, lambda _: self._block(state, k))

    def _block(self, state: State, k: int) -> Ints:
        model, decisions = state.model, state.decisions
        nonzero = state.x != 0
        support = decisions[nonzero[decisions]]
        count = min(len(support), max(2, len(support) // k))
        if count == 0:
            return _grown_from(state, decisions, state.movable, block_size(state, k))
        released = self._related(state, support, count)
        rows = np.unique(model.transpose[released].indices).astype(np.int32)
        near = columns_of(model, state.scratch, rows, len(model.cost))
        if state.rng.random() < 0.5 and len(decisions) < 200_000:
            near = decisions
        zeros = near[state.movable[near] & ~nonzero[near]]
        only_cheap = state.relaxation is not None and state.rng.random() < 0.5
        return np.concatenate(
            [released, _cheapest(state, zeros, 30 * count) if only_cheap else zeros]
        )

    def _related(self, state: State, support: Ints, count: int) -> Ints:
        """Nonzeros chosen at random, or by a walk on the graph from one of them."""
        if state.rng.random() < 0.25:
            return state.rng.choice(support, count, replace=False)
        model = state.model
        lengths = np.maximum(np.diff(model.row_start), 1)
        degrees = np.maximum(np.diff(model.column_start), 1)
        matrix, transpose = abs(model.matrix.sign()), abs(model.transpose.sign())
        heat = np.zeros(len(model.cost))
        heat[state.rng.choice(support)] = 1.0
        for _ in range(4):
            heat += transpose @ (matrix @ (heat / degrees) / lengths)
        warmth = (heat[support] / degrees[support] + 1e-300) * state.rng.uniform(
            0.3, 1, len(support)
        )
        return support[np.argsort(-warmth)[:count]]


class RandomDecisions:
    """A random k-th of the integers."""

    def split(self, state: State, k: int) -> Sequence[Ints]:
        size = block_size(state, k)
        return LazyBlocks(k, lambda _: state.rng.choice(state.decisions, size, replace=False))
