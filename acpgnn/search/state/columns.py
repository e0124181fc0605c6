"""The sets of columns that blocks are made from. Each is found when it is first asked for."""

from functools import cached_property

import numpy as np

from acpgnn.kernels.model import Model
from acpgnn.model.arrays import INTEGER, Flags, Ints


class Columns:
    def __init__(self, model: Model) -> None:
        self._model = model

    @cached_property
    def movable(self) -> Flags:
        return self._model.lower < self._model.upper

    @cached_property
    def vacant(self) -> Flags:
        """The movable ones that are in no batch on a GPU. Sweeps change it in their threads."""
        return self.movable.copy()

    @cached_property
    def movable_count(self) -> int:
        return int(self.movable.sum())

    @cached_property
    def integer(self) -> Flags:
        return self.movable & (self._model.kind & INTEGER).astype(bool)

    @cached_property
    def continuous(self) -> Flags:
        return self.movable & ~self.integer

    @cached_property
    def decisions(self) -> Ints:
        """The columns that blocks are sized by: the integers, or all if there are none."""
        return np.flatnonzero(self.integer if self.integer.any() else self.movable).astype(np.int32)

    @cached_property
    def all(self) -> Ints:
        return np.arange(len(self._model.cost), dtype=np.int32)
