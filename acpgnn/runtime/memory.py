"""How much memory is left."""

import contextlib
import ctypes

import psutil

from acpgnn.runtime import cgroups

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def available_memory() -> int:
    """Free bytes, within the container's limit where there is one."""
    return int(min(psutil.virtual_memory().available, cgroups.memory_left()))


def keep_freed_memory() -> None:
    """For a process of our own that frees and takes large arrays all the time.

    glibc hands each back to the system, and then pays for every page again.
    """
    with contextlib.suppress(AttributeError):  # another C library
        for option in (_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD):
            ctypes.CDLL(None).mallopt(option, 2**30)
