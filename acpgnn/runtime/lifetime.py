"""Child processes: how many fit, and that none outlives its parent."""

import ctypes
import os
import signal
import sys

from acpgnn.runtime import cgroups

_PR_SET_PDEATHSIG = 1
SINGLE_THREADED = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


def usable_cores() -> list[int]:
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


def core_count() -> int:
    """How many of the usable cores can be busy at once, within a container's CPU quota."""
    return max(1, int(min(len(usable_cores()), cgroups.cpu_quota())))


def die_with_parent(parent: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(0)
