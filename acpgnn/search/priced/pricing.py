"""The linking rows' prices, and how they follow the violations.

A linking row costs its price plus a stiffness for each unit above its sides, and its price less the
stiffness for each unit below them. That is an augmented Lagrangian with an absolute penalty.
"""

from copy import deepcopy
from typing import Self

import numpy as np

from acpgnn.kernels.model import value_of
from acpgnn.kernels.point import Point
from acpgnn.kernels.prices import Prices
from acpgnn.model.arrays import Flags, Floats
from acpgnn.model.tolerance import ABSOLUTE
from acpgnn.search.priced.relaxed import RelaxedModel
from acpgnn.search.state.prediction import cost_unit, spans

_UNUSED_WEIGHT = 0.01  # of a variable at zero, in a row's usual term
# A price moves by this share of the stiffness in a covering, and by at most the second at once.
# On rosters, lot sizing and assignments, shares from 0.4 to 1.2 did about equally well.
_RATE, _MOST_AT_ONCE = 0.8, 0.5
_SPEED_UP, _MOST_SPEED = 1.5, 10.0  # in each covering, and in all
_MOST_BOOST = 1e4  # of one row's stiffness


class Pricing:
    """One walk's prices. One thread at a time may change them.

    Attributes:
        price: For each linking row, what a unit of its activity costs.
        step: For each linking row, the size of a usual term. Violations are measured in these.
        usual_cost: The cost of a usual move, from which the first stiffness follows.
        slopes: What the sweeps read.
    """

    def __init__(self, relaxed: RelaxedModel, x: Floats) -> None:
        self._relaxed, count = relaxed, len(relaxed.rows)
        self._limits = least, most = relaxed.least_price, relaxed.most_price
        is_soft = np.isfinite(least) & np.isfinite(most)
        self.price = (np.where(is_soft, least, 0) + np.where(is_soft, most, 0)) / 2
        self._speed, self._boost = np.ones((2, count))
        self._push, self._stiffness = np.zeros((2, count))
        below, within, above = np.zeros((3, count))
        self.slopes = Prices(
            relaxed.link, np.zeros(len(relaxed.link)), relaxed.units.of_column, relaxed.lower,
            relaxed.upper, below, within, above, *relaxed.companions,
            broken=np.zeros(0, np.int32), broken_share=0.0, part=1, noise=0.0,
        )  # fmt: skip
        self.measure(x)

    def measure(self, x: Floats) -> None:
        """Take the sizes of terms and costs from a point, since bounds say little of them."""
        relaxed, model, links = self._relaxed, self._relaxed.model, self._relaxed.links
        amount = np.abs(x - np.clip(0, model.lower, model.upper))
        is_used = amount > ABSOLUTE
        amount = np.where(is_used, amount, spans(model.lower, model.upper)) * relaxed.movable
        weights = np.where(is_used, 1.0, _UNUSED_WEIGHT) * relaxed.movable
        # Roots are averaged, so that one huge term does not decide.
        roots = abs(links).sqrt() @ (weights * np.sqrt(amount))
        self.step = np.maximum((roots / np.maximum(abs(links.sign()) @ weights, 1e-9)) ** 2, 1e-9)
        priced = np.abs(self.price) * self.step
        self.usual_cost = max(cost_unit(model.cost, amount), float(priced.mean()))

    def take_duals(self, duals: Floats) -> None:
        """Take the prices from an LP of the whole model."""
        self.price = np.clip(-duals[self._relaxed.rows], *self._limits)

    def set_stiffness(self, stiffness: float) -> None:
        """`stiffness` is a cost for each step of violation."""
        relaxed, price, slopes = self._relaxed, self.price, self.slopes
        self._stiffness = by_row = stiffness * self._boost / self.step
        is_equality = relaxed.lower == relaxed.upper
        # An inequality's price belongs to one side, and the other side has none.
        low, high = (
            np.where(is_equality, price, end(price, 0)) for end in (np.minimum, np.maximum)
        )
        slopes.below[:] = np.clip(low - by_row, *self._limits)
        slopes.above[:] = np.clip(high + by_row, *self._limits)
        slopes.within[:] = np.where(is_equality, price, price - np.clip(price, -by_row, by_row))

    def follow(self, point: Point, coverings: float) -> None:
        """Move each price against its row's violation, or towards zero if the row has room.

        A price speeds up while its row stays a whole step off on the same side.
        """
        relaxed, price = self._relaxed, self.price
        activity = point.activity[relaxed.rows]
        side = np.select(
            [activity > relaxed.upper, activity < relaxed.lower, price > 0, price < 0],
            [relaxed.upper, relaxed.lower, relaxed.upper, relaxed.lower],
            activity,
        )
        push = np.clip((activity - side) / self.step, -1, 1)
        persists, self._push = push * self._push == 1, push
        faster = np.minimum(self._speed * _SPEED_UP**coverings, _MOST_SPEED)
        self._speed = np.where(persists, faster, 1.0)
        moved = price + min(_RATE * coverings, _MOST_AT_ONCE) * self._speed * self._stiffness * push
        changes_side = (relaxed.lower < relaxed.upper) & (moved * price < 0)
        self.price = np.clip(np.where(changes_side, 0.0, moved), *self._limits)

    def violation(self, excess: Floats) -> float:
        """The mean violation of the rows that bind, in steps and up to one for each.

        A row whose slope has reached a penalty's cost is rightly violated, and does not count.
        """
        least, most = self._limits
        is_open = np.where(excess > 0, self.slopes.above < most, self.slopes.below > least)
        total = np.sum(np.minimum(np.abs(excess) / self.step, 1) * is_open)
        return float(total) / max(int(np.count_nonzero((self.price != 0) | (excess != 0))), 1)

    def lagrangian(self, point: Point) -> float:
        """The point's cost with its violations at their prices: about where a run will end."""
        priced = np.sum(self.price * self._relaxed.excess(point))
        return value_of(self._relaxed.model, point.x) + float(priced)

    def copy(self) -> Self:
        return deepcopy(self, {id(self._relaxed): self._relaxed})

    def stiffen(self, rows: Flags, factor: float) -> None:
        """Make some rows stiffer than the others, until `soften` is called."""
        self._boost[rows] = np.minimum(factor * self._boost[rows], _MOST_BOOST)

    def soften(self) -> None:
        self._boost[:] = 1.0
