"""The core of a priced model: the variables that are in use, or cheap at the present prices."""

from typing import NamedTuple

import numpy as np

from acpgnn.kernels.model import FALL, locks
from acpgnn.kernels.sweep import Growth
from acpgnn.model.arrays import Floats
from acpgnn.model.tolerance import ABSOLUTE
from acpgnn.search.priced.pricing import Pricing
from acpgnn.search.priced.relaxed import RelaxedModel

# A variable's length is 1 plus its reduced cost in units of this many times the stiffness.
# With 2, an assignment's core had too few alternatives once the rows were soft.
_REACH = 5.0
_LONGEST, _LONGEST_SEED = 100.0, 3.0  # of any variable, and of one that begins a block


class Core(NamedTuple):
    growth: Growth
    size: float  # in variables, each counted by its odds
    unit_size: float  # the same for the unit of a usual variable in it


class CoreFinder:
    """Estimates reduced costs without an LP, and grows blocks along the small ones."""

    def __init__(self, relaxed: RelaxedModel) -> None:
        self._relaxed, model = relaxed, relaxed.model
        self._equalities = model.matrix[np.flatnonzero(model.row_lower == model.row_upper)]
        self._squares, self._sizes = self._equalities.power(2), abs(relaxed.links)
        in_links = np.bincount(relaxed.links.indices, minlength=len(model.cost))
        self._own_rows = np.maximum(np.diff(model.column_start) - in_links, 1)
        # A set-up is dear by itself, but the cheap variables cannot move without it.
        self._always = (locks(model) == FALL) | (in_links == 0)

    def at(self, x: Floats, pricing: Pricing, stiffness: float) -> Core:
        """A variable is far from the core if the stiffness could not make up for its cost."""
        relaxed, model = self._relaxed, self._relaxed.model
        is_used = (x > model.lower + ABSOLUTE) & relaxed.movable
        reduced = model.cost + relaxed.links.T @ pricing.price
        # Each equality of a unit gets the dual at which its variables in use cost nothing.
        shares = self._equalities @ (is_used * reduced / self._own_rows)
        reduced -= self._equalities.T @ (shares / np.maximum(self._squares @ (1.0 * is_used), 1e-9))
        reach = self._sizes.T @ (_REACH * stiffness / pricing.step)
        dearness = np.maximum(reduced, 0) * ~(is_used | self._always) / np.maximum(reach, 1e-30)
        lengths = np.minimum(1 + dearness, _LONGEST).astype(np.float32)
        in_unit = relaxed.movable & (relaxed.units.of_column >= 0)
        longest = max(_LONGEST_SEED, lengths.min(where=in_unit, initial=np.inf))
        region = np.flatnonzero(in_unit & (lengths <= longest)).astype(np.int32)
        odds = lengths[region].astype(float) ** -2
        by_unit = np.bincount(relaxed.units.of_column[region], odds)
        growth = Growth(lengths, relaxed.movable, region, float(odds.mean()), False)
        return Core(growth, float(odds.sum()), float(np.sum(by_unit**2) / odds.sum()))
