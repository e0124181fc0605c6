"""Seeded generators for the paper's benchmark families."""

import numpy as np

from acpgnn.errors import InputError
from acpgnn.instances.families import BUILDERS
from acpgnn.model.limits import require_size
from acpgnn.model.problem import Problem

FAMILIES = tuple(BUILDERS)
SCALES = {"small": 10_000, "medium": 100_000, "large": 1_000_000}
_SMALLEST = 10


def generate(
    family: str, scale: str = "small", *, seed: int = 0, size: int | None = None
) -> Problem:
    """An instance at one of the paper's scales, or with `size` vertices, sets or offers."""
    if family not in BUILDERS:
        raise InputError(f"unknown family {family!r}; choose from {', '.join(FAMILIES)}")
    if scale not in SCALES:
        raise InputError(f"unknown scale {scale!r}; choose from {', '.join(SCALES)}")
    if size is None:
        size = SCALES[scale] * (2 if family == "sc" else 1)
    if size < _SMALLEST or seed < 0:
        raise InputError(f"size must be at least {_SMALLEST} and the seed not negative")
    build, (columns, rows, nonzeros) = BUILDERS[family]
    require_size(columns * size, rows * size, nonzeros * size)
    return build(size, np.random.default_rng(seed))
