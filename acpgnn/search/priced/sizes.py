"""The size of priced blocks, which follows how hard they turn out to be."""

import math

from acpgnn.kernels.sweep import Swept
from acpgnn.search.priced.relaxed import LARGEST_BLOCK

_SMALLEST, _FIRST = 12, 100
_WITH_MARGIN = 1.5  # times a usual unit's core, so that most units fit whole
_SEVERAL_UNITS = 60  # smaller units share a block up to this size; more of them did worse
_FINISHED, _MOST_WORK = 0.96, 1.5e6  # blocks shrink if fewer are finished, or one takes more
_TELLING_BLOCKS = 20


class BlockSizes:
    """Blocks grow until they hold a whole unit, or until branch and bound finds them hard.

    Attributes:
        work_per_variable: The counted work of recent blocks, for each of their variables.
    """

    def __init__(self) -> None:
        self._size, self.work_per_variable = float(_FIRST), 500.0

    def next(self, unit_size: float) -> tuple[float, float]:
        """A block's size, and the most that it takes from one unit whose core has `unit_size`."""
        part = max(_WITH_MARGIN * unit_size, 4)
        self._size = min(max(self._size, _SMALLEST), max(part, _SEVERAL_UNITS), LARGEST_BLOCK)
        return self._size, part

    def learn(self, swept: Swept, may_grow: bool) -> None:
        work, weight = swept.work + swept.gpu_work, min(swept.blocks / _TELLING_BLOCKS, 1)
        by_endings = 3 * (swept.finished / swept.blocks - _FINISHED)
        by_work = math.log(_MOST_WORK * swept.blocks / work)
        self._size *= math.exp(weight * max(min(by_endings, by_work, 0.1 * may_grow), -0.15))
        self.work_per_variable += 0.3 * weight * (work / swept.freed - self.work_per_variable)
