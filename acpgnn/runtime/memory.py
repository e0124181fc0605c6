"""How much memory is left."""

import contextlib
import ctypes

import psutil

from acpgnn.runtime import cgroups

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_MMAP_THRESHOLDS = (2**30, 2**25)  # the second is the most that glibc 2.34 and older accept


def available_memory() -> int:
    """Free bytes, within the container's limit where there is one."""
    return int(min(psutil.virtual_memory().available, cgroups.memory_left()))


def keep_freed_memory() -> None:
    """For a process of our own that frees and takes large arrays all the time.

    glibc hands each back to the system, and then pays for every page again.
    """
    with contextlib.suppress(AttributeError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        # Setting either freezes the other, so trimming alone would be worse than neither.
        if any(mallopt(_M_MMAP_THRESHOLD, size) for size in _MMAP_THRESHOLDS):
            mallopt(_M_TRIM_THRESHOLD, 2**30)


def release_freed_memory() -> None:
    """Hand back what `keep_freed_memory` has kept."""
    with contextlib.suppress(AttributeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)
