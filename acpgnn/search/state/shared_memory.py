"""The model and the incumbent as workers see them: in shared memory, without a copy each."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from acpgnn.kernels import loading
from acpgnn.kernels.model import Model
from acpgnn.kernels.point import Point, Scratch, new_scratch
from acpgnn.model.arrays import Flags
from acpgnn.runtime.shared import Region, SharedFile
from acpgnn.search.state.columns import Columns
from acpgnn.search.state.incumbent import Incumbent

_MODELS = 2  # the user's and the presolved one


@dataclass(frozen=True)
class SharedIncumbent:
    """The loop merges into the incumbent while workers read it, without locks.

    A block that is read in between is merely a poor one: its answer is checked like any other.
    """

    model: Region
    arrays: Region  # x, the rows' activities, and which columns are in no worker's block


class SharedMemory:
    """The loop's side. Nothing is copied there until a job needs it."""

    def __init__(
        self, file: SharedFile | None, model: Model, columns: Columns, incumbent: Incumbent
    ) -> None:
        self.file, self._model, self._columns, self._incumbent = file, model, columns, incumbent

    def add(self, arrays: Iterable[np.ndarray]) -> Region:
        self.file = self.file or SharedFile()
        return self.file.add(arrays)

    @cached_property
    def model(self) -> Region:
        return self.add(self._model)

    @cached_property
    def incumbent(self) -> SharedIncumbent:
        """From now on the incumbent lives in shared memory."""
        model, point = self.model, self._incumbent.point
        region = self.add([point.x, point.activity, self._columns.movable])
        x, activity, _ = region.mapped()
        self._incumbent.relocate(x, activity)
        return SharedIncumbent(model, region)


class MappedIncumbent(NamedTuple):
    model: Model
    point: Point
    free: Flags
    scratch: Scratch  # this process's own


@lru_cache(_MODELS)
def mapped_model(region: Region) -> Model:
    loading.load_cached(loading.DIVES)  # now, or it would pass for the time that a job takes
    return Model(*region.mapped()).freeze()


@lru_cache(_MODELS)
def mapped_incumbent(shared: SharedIncumbent) -> MappedIncumbent:
    """For workers, which keep it from block to block."""
    model, (x, activity, free) = mapped_model(shared.model), shared.arrays.mapped()
    return MappedIncumbent(
        model, Point(x, activity, np.zeros(0), np.zeros(0)), free, new_scratch(model)
    )


@lru_cache(_MODELS)
def mapped_array(region: Region) -> Any:
    return region.mapped()[0]
