"""Partitions guided by the incumbent, earlier solutions and the LP relaxation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from acpgnn.kernels.growth import columns_of, grow, row_quota
from acpgnn.model.arrays import Flags, Floats, Ints
from acpgnn.search.parts.partitions import PASS_PER_BLOCK, Amortised, LazyBlocks, block_size
from acpgnn.search.state import State


class _Wanted(NamedTuple):
    seeds: Ints  # the wanted decisions
    allowed: Flags  # with the continuous columns
    allowed_count: int

    @classmethod
    def of(cls, state: State, wanted: Flags) -> "_Wanted":
        allowed = (wanted & state.columns.movable) | state.columns.continuous
        return cls(
            state.columns.decisions[wanted[state.columns.decisions]], allowed, int(allowed.sum())
        )


def _sample(state: State, columns: Ints, count: int) -> Ints:
    return state.rng.choice(columns, min(count, len(columns)), replace=False)


def _grown_from(state: State, seeds: Ints, allowed: Flags, size: int) -> Ints:
    seeds, quota = _sample(state, seeds, 4 * size), row_quota(size, state.rng)
    x, seed = state.incumbent.point.x, state.draw_seed()
    return grow(state.model, state.scratch, x, seeds, allowed, size, quota, seed)[0]


def _around(state: State, wanted: _Wanted, size: int) -> Ints:
    """A connected part of the wanted decisions, or all of them and some of their neighbours."""
    seeds = wanted.seeds
    if len(seeds) >= size:
        return _grown_from(state, seeds, wanted.allowed, size * wanted.allowed_count // len(seeds))
    extra = (size - len(seeds)) * state.columns.movable_count // len(state.columns.decisions)
    centres = seeds if len(seeds) else state.columns.decisions
    return np.concatenate([seeds, _grown_from(state, centres, state.columns.movable, extra)])


def _cheapest(state: State, columns: Ints, count: int) -> Ints:
    """About the `count` columns that the LP would move at least cost."""
    if len(columns) <= count:
        return columns
    price = state.rng.uniform(0.3, 1.0, len(columns))
    if (lp := state.stores.relaxation) is not None:
        price *= np.abs(lp.reduced_cost[columns]) + 1e-9
    return columns[np.argpartition(price, count)[:count]]


def _from_lp(state: State) -> Floats:
    lp = state.stores.relaxation
    return np.zeros(len(state.x)) if lp is None else np.abs(state.x - lp.x)


class Rins:
    """Where the incumbent and the LP disagree (Danna et al. 2005)."""

    def __init__(self) -> None:
        self._wanted: Amortised[_Wanted] = Amortised()

    def split(self, state: State, k: int) -> Sequence[Ints]:
        size = block_size(state, k)
        wanted = self._wanted.get(state, size, lambda: _Wanted.of(state, _from_lp(state) > 0.05))
        return LazyBlocks(k, lambda _: _around(state, wanted, size))


class ReducedCosts:
    """The columns of small reduced cost, and those that the incumbent holds against theirs."""

    def __init__(self) -> None:
        self._candidates: Amortised[tuple[Ints, Ints]] = Amortised()

    def split(self, state: State, k: int) -> Sequence[Ints]:
        size, decisions = block_size(state, k), state.columns.decisions

        def candidates() -> tuple[Ints, Ints]:
            apart = decisions[_from_lp(state)[decisions] > 0.5]
            return apart, _cheapest(state, decisions, 4 * size)

        def build(_: int) -> Ints:
            apart, cheap = self._candidates.get(state, size, candidates)
            held = _sample(state, apart, size // 2 + 1)
            return np.concatenate([held, _cheapest(state, cheap, size)])

        return LazyBlocks(k, build)


class Crossover:
    """Where the incumbent differs from one or two other solutions."""

    def __init__(self) -> None:
        self._wanted: Amortised[_Wanted] = Amortised()

    def split(self, state: State, k: int) -> Sequence[Ints]:
        size = block_size(state, k)

        def differences() -> _Wanted:
            first, second = (
                state.incumbent.elite_solutions[i][1]
                for i in state.rng.integers(len(state.incumbent.elite_solutions), size=2)
            )
            return _Wanted.of(state, (first != state.x) | (second != state.x))

        return LazyBlocks(
            k, lambda _: _around(state, self._wanted.get(state, size, differences), size)
        )


class Support:
    """Release a k-th of the nonzero decisions, and free the zeros that could take their place.

    In assignment, routing and partitioning models nearly every variable is zero, and a block
    can change only what its few nonzeros cover.
    """

    def __init__(self) -> None:
        self._support: Amortised[Ints] = Amortised()

    def split(self, state: State, k: int) -> Sequence[Ints]:
        return LazyBlocks(k, lambda _: self._block(state, k))

    def _block(self, state: State, k: int) -> Ints:
        model, decisions, x, size = (
            state.model,
            state.columns.decisions,
            state.x,
            block_size(state, k),
        )
        support = self._support.get(state, size, lambda: decisions[x[decisions] != 0])
        count = min(len(support), max(2, len(support) // k))
        if count == 0:
            return _grown_from(state, decisions, state.columns.movable, size)
        may_read_all = PASS_PER_BLOCK * size >= len(x)
        if state.rng.random() < 0.25:
            released = _sample(state, support, count)
        elif may_read_all:
            released = self._by_diffusion(state, support, count)
        else:
            region = _grown_from(state, support, state.columns.movable, size)
            released = region[x[region] != 0][:count]
        rows = np.unique(model.transpose[released].indices).astype(np.int32)
        near = columns_of(model, state.scratch, rows, PASS_PER_BLOCK * size)
        if state.rng.random() < 0.5 and may_read_all:
            near = decisions
        zeros = near[state.columns.movable[near] & (x[near] == 0)]
        only_cheap = state.stores.relaxation is not None and state.rng.random() < 0.5
        return np.concatenate(
            [released, _cheapest(state, zeros, 30 * count) if only_cheap else zeros]
        )

    def _by_diffusion(self, state: State, support: Ints, count: int) -> Ints:
        """The nonzeros that a walk on the graph from one of them reaches most."""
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
        return LazyBlocks(
            k, lambda _: state.rng.choice(state.columns.decisions, size, replace=False)
        )
