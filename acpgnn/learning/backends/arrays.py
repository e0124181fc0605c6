"""Where a graph's features are computed. They are written once, for any of these.

On a CPU a solve uses numpy, since torch takes three seconds to load.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any, Protocol

import numpy as np

Array = Any  # numpy's or torch's
Product = Callable[[Array], Array]


class Arrays(Protocol):
    """What numpy and torch spell differently. `xp` is the one or the other, for all the rest."""

    xp: ModuleType

    def put(self, array: Array) -> Array: ...

    def get(self, array: Array) -> np.ndarray: ...

    def single(self, array: Array) -> Array: ...

    def zeros(self, *shape: int) -> Array: ...

    def zeros_like(self, array: Array, rows: int) -> Array: ...

    def copy(self, array: Array) -> Array: ...

    def count_up(self, count: int) -> Array: ...

    def owners(self, lengths: Array) -> Array:
        """Each index, as often as its length says."""

    def sums(self, values: Array, index: Array, count: int) -> Array: ...

    def maxima(self, values: Array, index: Array, count: int) -> Array:
        """Of values that are not negative."""


class HostArrays:
    xp: ModuleType = np

    def put(self, array: Array) -> Array:
        return array

    def get(self, array: Array) -> np.ndarray:
        return np.asarray(array)

    def single(self, array: Array) -> Array:
        return array.astype(np.float32, copy=False)

    def zeros(self, *shape: int) -> Array:
        return np.zeros(shape, np.float32)

    def zeros_like(self, array: Array, rows: int) -> Array:
        return np.zeros((rows, *array.shape[1:]), array.dtype)

    def copy(self, array: Array) -> Array:
        return array.copy()

    def count_up(self, count: int) -> Array:
        return np.arange(count)

    def owners(self, lengths: Array) -> Array:
        return np.repeat(np.arange(len(lengths)), lengths)

    def sums(self, values: Array, index: Array, count: int) -> Array:
        return np.bincount(index, values, count).astype(values.dtype, copy=False)

    def maxima(self, values: Array, index: Array, count: int) -> Array:
        largest = np.zeros(count, values.dtype)
        np.maximum.at(largest, index, values)
        return largest


HOST = HostArrays()
