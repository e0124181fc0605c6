"""Partitions of the model by its structure alone."""

from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from acpgnn.errors import InputError
from acpgnn.kernels.growth import columns_of, grow, row_quota, shuffle_range
from acpgnn.kernels.model import entries_of
from acpgnn.model.arrays import Flags, Ints
from acpgnn.search.state import State

# A block may spend on whole arrays up to this many times its own size. That is about a tenth of
# what a solver takes for it.
PASS_PER_BLOCK = 100
Value = TypeVar("Value")


class Amortised(Generic[Value]):
    """A value that takes a pass over the model, kept until enough blocks have shared that cost."""

    def __init__(self) -> None:
        self._value: Value | None = None
        self._credit = 0

    def get(self, state: State, size: int, compute: Callable[[], Value]) -> Value:
        self._credit += PASS_PER_BLOCK * size
        if self._value is None or self._credit >= len(state.model.cost):
            self._value, self._credit = compute(), 0
        return self._value


class LazyBlocks(Sequence[Ints]):
    """`count` interchangeable blocks, each built only when it is first asked for."""

    def __init__(self, count: int, build: Callable[[int], Ints]) -> None:
        self._count = count
        self._build = build
        self._built: dict[int, Ints] = {}

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[i] for i in range(self._count)[index]]
        index = range(self._count)[index]
        if index not in self._built:
            self._built[index] = self._build(len(self._built))
        return self._built[index]


def _share(items: Ints, state: State, number: int, k: int) -> Ints:
    """The `number`-th of k random parts of `items`, shuffling no more than it needs."""
    begin, end = number * len(items) // k, (number + 1) * len(items) // k
    shuffle_range(items, begin, end, state.draw_seed())
    return items[begin:end].copy()


def as_indices(block: ArrayLike, state: State) -> Ints:
    """Parts may be anyone's, and the kernels check no index."""
    columns = np.asarray(block)
    if columns.size == 0:
        return np.zeros(0, np.int32)
    count = len(state.model.cost)
    indices = columns.ndim == 1 and columns.dtype.kind in "iu"
    if not indices or columns.min() < 0 or columns.max() >= count:
        raise InputError(f"a block must be a list of variable indices from 0 to {count - 1}")
    return columns.astype(np.int32, copy=False)


def block_size(state: State, k: int) -> int:
    return max(1, -(-len(state.columns.decisions) // k))


class RandomConstraints:
    """The paper's partition: k random sets of constraints, each freeing all its variables."""

    def __init__(self) -> None:
        self._rows = np.zeros(0, np.int32)

    def split(self, state: State, k: int) -> Sequence[Ints]:
        if len(self._rows) != state.problem.num_rows:
            self._rows = np.arange(state.problem.num_rows, dtype=np.int32)
        k = max(1, min(k, len(self._rows)))

        def build(number: int) -> Ints:
            rows = _share(self._rows, state, number, k)
            return columns_of(state.model, state.scratch, rows, len(state.model.cost))

        return LazyBlocks(k, build)


class RandomVariables:
    """The partition of Song et al. (2020): k random sets of variables."""

    def __init__(self) -> None:
        self._columns = np.zeros(0, np.int32)

    def split(self, state: State, k: int) -> Sequence[Ints]:
        if len(self._columns) == 0:
            self._columns = np.flatnonzero(state.columns.movable).astype(np.int32)
        return LazyBlocks(k, lambda number: _share(self._columns, state, number, k))


class RandomUnits:
    """The model's own partition: k random sets of its units.

    A block also frees the variables that are only in its linking rows, such as penalties.
    """

    def __init__(self) -> None:
        self._order = np.zeros(0, np.int32)
        self._members: list[Ints] = []

    def split(self, state: State, k: int) -> Sequence[Ints]:
        """Raises `InputError` if the model has no units."""
        if (units := state.profile.units) is None:
            raise InputError("the partition 'units' needs a model of units tied by a few rows")
        if len(self._order) != units.number:
            state.statistics.note_units(units.number, len(units.linking))
            ends = np.cumsum(np.bincount(units.of_column + 1))
            self._members = np.split(state.columns.all[np.argsort(units.of_column)], ends)[1:-1]
            self._order = np.arange(units.number, dtype=np.int32)
        model, k = state.model, max(1, min(k, units.number))

        def build(number: int) -> Ints:
            own = np.concatenate([self._members[u] for u in _share(self._order, state, number, k)])
            rows = model.column_row[entries_of(model.column_start, own)]
            met = np.intersect1d(rows, units.linking)
            near = model.row_column[entries_of(model.row_start, met)]
            return np.concatenate([own, near[units.of_column[near] < 0]])

        return LazyBlocks(k, build)


class Connected:
    """Blocks grown through shared constraints, each from a variable that has waited long."""

    def __init__(self) -> None:
        self._seeds = np.zeros(0, np.int32)
        self._cursor = 0
        self._covered = np.zeros(0, bool)

    def split(self, state: State, k: int) -> Sequence[Ints]:
        if k == 1:
            return [state.columns.all]
        return LazyBlocks(
            k, lambda _: self.grow(state, state.columns.movable, block_size(state, k))
        )

    def grow(self, state: State, allowed: Flags, size: int) -> Ints:
        """A block of `size` decisions among the allowed variables."""
        self._skip_covered(state, allowed)
        window = self._seeds[self._cursor : self._cursor + 8 * size]
        if len(window) < 8 * size:
            window = np.concatenate([window, self._seeds[: min(self._cursor, 8 * size)]])
        quota = row_quota(size, state.rng)
        with_continuous = size * state.columns.movable_count // len(state.columns.decisions)
        block, used = grow(
            state.model, state.scratch, state.incumbent.point.x, window, allowed, with_continuous,
            quota, state.draw_seed(),
        )  # fmt: skip
        self._cursor += used
        self._covered[block] = True
        return block

    def _skip_covered(self, state: State, allowed: Flags) -> None:
        while self._cursor < len(self._seeds):
            ahead = self._seeds[self._cursor : self._cursor + 256]
            waiting = np.flatnonzero(allowed[ahead] & ~self._covered[ahead])
            self._cursor += int(waiting[0]) if len(waiting) else len(ahead)
            if len(waiting):
                return
        self._seeds = state.rng.permutation(state.columns.decisions)
        self._covered = np.zeros(len(allowed), bool)
        self._cursor = 0


class Consecutive:
    """Runs of neighbouring rows or columns: modellers tend to write related ones together."""

    def split(self, state: State, k: int) -> Sequence[Ints]:
        size = block_size(state, k)

        def build(_: int) -> Ints:
            count = state.problem.num_rows
            if count and state.rng.random() < 0.5:
                rows = (state.rng.integers(count) + np.arange(-(-count // k))) % count
                limit = size * state.columns.movable_count // len(state.columns.decisions)
                return columns_of(state.model, state.scratch, rows.astype(np.int32), 2 * limit)
            first = state.rng.integers(len(state.columns.decisions))
            return state.columns.decisions.take(first + np.arange(size), mode="wrap")

        return LazyBlocks(k, build)
