"""Array types. The compiled kernels take their signatures from these names."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int32]
Bytes = NDArray[np.uint8]
Flags = NDArray[np.bool_]

# Column kinds, numbered as in scipy.optimize.milp: bit 0 is "integer", bit 1 is "or zero".
CONTINUOUS, INTEGER, SEMI_CONTINUOUS, SEMI_INTEGER = 0, 1, 2, 3

Arrays = TypeVar("Arrays", bound=tuple)


def freeze(arrays: Arrays) -> Arrays:
    """Make a tuple's arrays read-only. Kernels take a named tuple with this method as such."""
    for array in arrays:
        array.flags.writeable = False
    return arrays
