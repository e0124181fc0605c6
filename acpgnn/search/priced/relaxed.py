"""A model without the sides of its linking rows, and the way back from its points."""

import numpy as np
import scipy.sparse as sp

from acpgnn.kernels.model import Model
from acpgnn.kernels.point import Point
from acpgnn.kernels.units import Units
from acpgnn.model.arrays import CONTINUOUS, INTEGER, Flags, Floats, Ints
from acpgnn.model.tolerance import ABSOLUTE

LARGEST_BLOCK = 1000  # variables
_LONG_ROW, _LONG_QUANTILE = 20, 0.98  # a long row has so many entries, and twice this quantile


class RelaxedModel:
    """What a priced run searches. Nothing here changes after it is built.

    A *penalty column* is in one linking row alone, and can make up for any violation on one side
    of it. It leaves the model, and its cost becomes a limit on that row's price.

    Attributes:
        model: The relaxed model.
        rows: The rows that have a price. They are called linking rows here.
        links: Their entries.
        lower: The linking rows' own lower sides.
        upper: Their upper sides.
        least_price: For each linking row, the lowest slope that its cost can have.
        most_price: The highest.
        companions: For each linking row, its other variables that are in no other row.
    """

    def __init__(self, model: Model, units: Units) -> None:
        self.units = units
        self.rows = rows = np.union1d(units.linking, _long_own_rows(model, units))
        self.lower, self.upper = model.row_lower[rows], model.row_upper[rows]
        self.link = np.full(len(model.row_lower), -1, np.int32)
        self.link[rows] = np.arange(len(rows))
        self.links = sp.csr_array(model.matrix[rows])
        self.least_price = np.where(np.isfinite(self.lower), -np.inf, 0.0)
        self.most_price = np.where(np.isfinite(self.upper), np.inf, 0.0)

        is_alone = (np.diff(model.column_start) == 1) & (model.lower < model.upper)
        alone = np.flatnonzero(is_alone).astype(np.int32)
        alone = alone[self.link[model.column_row[model.column_start[alone]]] >= 0]
        entry = model.column_start[alone]
        link, factor = self.link[model.column_row[entry]], model.column_value[entry]
        is_penalty = self._are_penalties(model, alone, link, factor)
        self._penalties = alone[is_penalty], link[is_penalty], factor[is_penalty]
        price, rises = -model.cost[alone] / factor, factor > 0
        self.least_price[link[is_penalty & rises]] = price[is_penalty & rises]
        self.most_price[link[is_penalty & ~rises]] = price[is_penalty & ~rises]
        link, others = link[~is_penalty], alone[~is_penalty]
        starts = np.append(0, np.cumsum(np.bincount(link, minlength=len(rows))))
        self.companions = starts.astype(np.int32), others[np.argsort(link)].astype(np.int32)

        upper, row_lower, row_upper = (
            model.upper.copy(),
            model.row_lower.copy(),
            model.row_upper.copy(),
        )
        upper[alone[is_penalty]], row_lower[rows], row_upper[rows] = 0.0, -np.inf, np.inf
        self.model = model._replace(upper=upper, row_lower=row_lower, row_upper=row_upper).freeze()
        self.movable = model.lower < upper

    def _are_penalties(self, model: Model, columns: Ints, link: Ints, factor: Floats) -> Flags:
        """Of the columns that could be, each side of a row takes its cheapest."""
        lower, upper = model.lower.copy(), model.upper.copy()
        lower[columns] = upper[columns] = 0.0
        rising, falling = self.links.maximum(0), self.links.minimum(0)
        least, most = rising @ lower + falling @ upper, rising @ upper + falling @ lower
        with np.errstate(invalid="ignore"):
            worst = np.where(factor > 0, (self.lower - least)[link], (most - self.upper)[link])
        side = np.where(factor > 0, self.lower[link], self.upper[link])
        fractional = self.links.copy()
        fractional.data = 1.0 * (
            (fractional.data % 1 != 0) | (model.kind[fractional.indices] != INTEGER)
        )
        fractional = fractional @ (lower < upper) + (least != np.floor(least))
        is_whole = (fractional[link] == 0) & (np.abs(factor) == 1) & (np.nan_to_num(side) % 1 == 0)
        kind, cost = model.kind[columns], model.cost[columns]
        fits = (kind == CONTINUOUS) | ((kind == INTEGER) & is_whole)
        fits &= (model.lower[columns] == 0) & (cost >= 0) & np.isfinite(side)
        fits &= model.upper[columns] * np.abs(factor) >= worst
        order = np.flatnonzero(fits)[np.argsort((cost / np.abs(factor))[fits], kind="stable")]
        firsts = np.unique(2 * link[order] + (factor[order] > 0), return_index=True)[1]
        chosen = np.zeros(len(columns), bool)
        chosen[order[firsts]] = True
        return chosen

    def excess(self, point: Point) -> Floats:
        """How far each linking row's activity lies above its sides, or below them if negative."""
        activity = point.activity[self.rows]
        excess = activity - np.clip(activity, self.lower, self.upper)
        return np.where(np.abs(excess) > ABSOLUTE / 2, excess, 0.0)

    def is_violated(self, excess: Floats) -> Flags:
        """The linking rows that are off a side which no penalty column makes up for."""
        return np.isinf(
            np.select([excess > 0, excess < 0], [self.most_price, self.least_price], 0.0)
        )

    def completed(self, point: Point) -> Floats:
        """The point in the original model, with its penalty columns."""
        x, (columns, link, factor) = point.x.copy(), self._penalties
        x[columns] = np.maximum(-self.excess(point)[link] / factor, 0.0)
        return x


def _long_own_rows(model: Model, units: Units) -> Ints:
    """Rows that run through a unit which is too large for a block, such as a year's working hours.

    They hold a block in place just as linking rows do. A row is left alone if one of its variables
    shares rows with most of the unit, which is then a star and not a chain.
    """
    lengths, degree = np.diff(model.row_start), np.diff(model.column_start)
    rows = np.flatnonzero(lengths >= max(_LONG_ROW, 2 * np.quantile(lengths, _LONG_QUANTILE)))
    rows = np.setdiff1d(rows, units.linking, assume_unique=True)
    if not len(rows):
        return rows.astype(np.int32)
    entries, sizes = model.matrix[rows], np.bincount(units.of_column + 1)
    sizes[0] = 0
    starts = entries.indptr[:-1]
    size = np.maximum.reduceat(sizes[units.of_column[entries.indices] + 1], starts)
    hub = np.maximum.reduceat(degree[entries.indices], starts)
    is_star = 2 * hub >= size
    return rows[(size > LARGEST_BLOCK) & ~is_star].astype(np.int32)
