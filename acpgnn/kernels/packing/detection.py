"""Read a binary model as items that are worth something and take room in rows.

That holds if each column's rows all prefer the same one of its values. Taking the item stands for
the other value, so covering rows read as packing ones.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from acpgnn.kernels.compiled import in_place_kernel
from acpgnn.kernels.model import FALL, RISE, Model, locks
from acpgnn.model.arrays import INTEGER, Flags, Floats, Ints

_TOLERANCE = 1e-9


class Packing(NamedTuple):
    """Items that no solution wants, or none can take, have no entries and no worth."""

    worth: Floats  # in units of the mean
    flipped: Flags  # taking the item sets its column to 0
    capacity: Floats
    exclusive: Flags  # the row holds one item at most
    item_start: Ints
    item_row: Ints
    item_weight: Floats
    row_start: Ints
    row_item: Ints
    row_weight: Floats  # empty if all rows are exclusive: only a knapsack's messages read it


def is_packing(model: Model) -> bool:
    movable = model.lower < model.upper
    if not ((model.kind == INTEGER) & (model.lower == 0) & (model.upper == 1))[movable].all():
        return False
    return bool(movable.any() and (locks(model)[movable] != RISE + FALL).all())


def detect_packing(model: Model) -> Packing:
    """For a feasible model that `is_packing`. Each column is an item, fixed ones too."""
    movable = model.lower < model.upper
    flipped = movable & (locks(model) == FALL)
    activity = model.matrix @ (model.lower + flipped)
    # A row with a movable column has one side only.
    room = np.minimum(model.row_upper - activity, activity - model.row_lower).clip(0) + _TOLERANCE
    worth = np.where(flipped, model.cost, -model.cost).clip(0) * movable
    exclusive, start = np.empty(len(room), bool), np.zeros(len(room) + 1, np.int32)
    item, weight = np.empty_like(model.row_column), np.empty_like(model.row_value)
    count = _keep_binding(model, worth, room, exclusive, start, item, weight)
    entries = (weight[: start[count]], item[: start[count]], start[: count + 1])
    by_item = sp.csr_array(entries, shape=(count, len(worth))).tocsc()
    return Packing(
        worth / (worth[worth > 0].mean() if worth.any() else 1.0), flipped, room[:count],
        exclusive[:count], by_item.indptr.astype(np.int32, copy=False),
        by_item.indices.astype(np.int32, copy=False), by_item.data, entries[2], entries[1],
        np.zeros(0) if exclusive[:count].all() else entries[0],
    )  # fmt: skip


@in_place_kernel
def _keep_binding(
    model: Model, worth: Floats, room: Floats, exclusive: Flags, start: Ints, item: Ints,
    weight: Floats,
) -> int:  # fmt: skip
    """Move the rows that can overflow to the front, and count them."""
    for row in range(len(room)):
        for entry in range(model.row_start[row], model.row_start[row + 1]):
            if abs(model.row_value[entry]) > room[row]:
                worth[model.row_column[entry]] = 0
    count = 0
    for row in range(len(room)):
        end, total, lightest = start[count], 0.0, np.inf
        for entry in range(model.row_start[row], model.row_start[row + 1]):
            if worth[model.row_column[entry]] > 0:
                item[end], weight[end] = model.row_column[entry], abs(model.row_value[entry])
                total, lightest = total + weight[end], min(lightest, weight[end])
                end += 1
        if total > room[row]:
            room[count], exclusive[count] = room[row], 2 * lightest > room[row]
            count += 1
            start[count] = end
    return count
