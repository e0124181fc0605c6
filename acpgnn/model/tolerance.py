"""The feasibility rule. The check, the search's kernels and the workers all take it from here."""

from typing import Any, TypeVar

import numpy as np

from acpgnn.model.arrays import Floats

INFINITY = 1e20  # solvers read bounds from here up as absent
ABSOLUTE = 1e-6  # for rows, bounds and integrality alike
ROUNDING = 1e-12  # of the terms' sizes: what a floating-point sum of many terms can lose

Size = TypeVar("Size", float, Floats)


def allowance(size: Size) -> Size:
    """How far a row or a bound may be violated, given the sum of its terms' sizes."""
    return ABSOLUTE + ROUNDING * size


def bounds_cross(lower: Size, upper: Size) -> Any:
    """Whether they cross by more than rounding explains, as it does 0.1 + 0.2 against 0.3."""
    return lower > upper + allowance(np.minimum(np.abs(upper), INFINITY))
