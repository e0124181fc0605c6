"""The model and the incumbent as workers see them: in shared memory, without a copy each."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from acpgnn.kernels import loading
from acpgnn.kernels.model import Model
from acpgnn.kernels.point import Point, Scratch, new_scratch
from acpgnn.model.arrays import Flags
from acpgnn.runtime.shared import Region

_MODELS = 2  # the user's and the presolved one


@dataclass(frozen=True)
class Board:
    """The loop merges into the incumbent while workers read it, without locks.

    A block that is read in between is merely a poor one: its answer is checked like any other.
    """

    model: Region
    incumbent: Region  # x, the rows' activities, and which columns are in no worker's block


class BoardView(NamedTuple):
    model: Model
    point: Point
    free: Flags
    scratch: Scratch  # this process's own


@lru_cache(_MODELS)
def mapped_model(region: Region) -> Model:
    loading.load_cached(loading.DIVES)  # now, or it would pass for the time that a job takes
    return Model(*region.mapped()).freeze()


@lru_cache(_MODELS)
def mapped_board(board: Board) -> BoardView:
    """For workers, which keep it from block to block."""
    model, (x, activity, free) = mapped_model(board.model), board.incumbent.mapped()
    return BoardView(model, Point(x, activity, np.zeros(0), np.zeros(0)), free, new_scratch(model))
