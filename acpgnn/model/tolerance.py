"""The feasibility rule. The check, the search's kernels and the workers all take it from here."""

from typing import TypeVar

from acpgnn.model.arrays import Floats

ABSOLUTE = 1e-6  # for rows, bounds and integrality alike
ROUNDING = 1e-12  # of the terms' sizes: what a floating-point sum of many terms can lose

Size = TypeVar("Size", float, Floats)


def allowance(size: Size) -> Size:
    """How far a row or a bound may be violated, given the sum of its terms' sizes."""
    return ABSOLUTE + ROUNDING * size
