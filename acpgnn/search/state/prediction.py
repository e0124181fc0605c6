"""The network's prediction, and the LP solution that it reads."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from acpgnn.kernels.propagation import BOX
from acpgnn.model.arrays import Floats


class LpView(NamedTuple):
    x: Floats
    reduced_cost: Floats
    duals: Floats


@dataclass
class Prediction:
    expected: Floats  # each variable's mean value in a very good solution
    span: Floats
    lp: LpView | None = None  # that it went by

    def disagreement(self, x: Floats) -> Floats:
        """The chance that a better solution differs from `x`."""
        return np.abs((self.expected - x) / np.where(self.span == 0, 1, self.span))


def spans(lower: Floats, upper: Floats) -> Floats:
    """The width of each column's range, or 1 where it has no real bound."""
    return np.where(upper - lower < BOX / 2, upper - lower, 1.0)


def cost_unit(cost: Floats, span: Floats) -> float:
    """A usual column's cost over its range. Roots are averaged, since penalties are huge."""
    worth = np.abs(cost * span)
    return float(np.sqrt(worth[worth > 0]).mean() ** 2) if worth.any() else 1.0
