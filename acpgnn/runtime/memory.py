"""How much memory is left."""

import psutil

from acpgnn.runtime import cgroups


def available_memory() -> int:
    """Free bytes, within the container's limit where there is one."""
    return int(min(psutil.virtual_memory().available, cgroups.memory_left()))
