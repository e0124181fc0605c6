"""Steps of the first-order LP method on the CPU, each in one pass over the matrix."""

from typing import NamedTuple, Self

import numpy as np

from acpgnn.kernels.compiled import kernel
from acpgnn.model.arrays import Floats, Ints, freeze


class ScaledLp(NamedTuple):
    cost: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    row_start: Ints
    row_column: Ints
    row_value: Floats

    def freeze(self) -> Self:
        return freeze(self)


@kernel
def halpern_steps(
    lp: ScaledLp, x: Floats, y: Floats, anchor_x: Floats, anchor_y: Floats, primal_step: float,
    dual_step: float, done: int, count: int,
) -> None:  # fmt: skip
    """Change `x` and `y` as `Pdhg` would in `count` steps, `done` steps after a restart."""
    priced, mirrored = np.zeros(len(x)), np.empty(len(x))
    for row in range(len(y)):
        for entry in range(lp.row_start[row], lp.row_start[row + 1]):
            priced[lp.row_column[entry]] += lp.row_value[entry] * y[row]
    for step in range(count):
        pull = 1 / (done + step + 2)
        for column in range(len(x)):
            moved = x[column] - primal_step * (lp.cost[column] - priced[column])
            mirrored[column] = 2 * min(max(moved, lp.lower[column]), lp.upper[column]) - x[column]
            x[column] = (1 - pull) * mirrored[column] + pull * anchor_x[column]
            priced[column] = 0
        for row in range(len(y)):
            # Unsigned indices spare numba its check for negative ones.
            entries = range(np.uint32(lp.row_start[row]), np.uint32(lp.row_start[row + 1]))
            activity = -y[row] / dual_step
            for at in entries:
                activity += lp.row_value[at] * mirrored[np.uint32(lp.row_column[at])]
            excess = min(max(activity, lp.row_lower[row]), lp.row_upper[row]) - activity
            y[row] = dual = (1 - pull) * (2 * dual_step * excess - y[row]) + pull * anchor_y[row]
            for at in entries:
                priced[np.uint32(lp.row_column[at])] += lp.row_value[at] * dual
