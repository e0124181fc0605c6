"""The limits that a container or a batch scheduler sets, in cgroups of version 1 or 2."""

import contextlib
import math
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")
# For each version: the limit, the usage, and the prefix of the whole subtree's statistics.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)
_NO_LIMIT = 2**62  # version 1 writes a number near 2**63


def cpu_quota() -> float:
    """Cores' worth of time that this process may use; infinite without a quota."""
    quotas = [math.inf]
    for group in _groups("cpu", _PROCESS):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                quota, period = map(int, " ".join((group / n).read_text() for n in names).split())
                if quota > 0:
                    quotas.append(quota / period)
    return min(quotas)


def memory_left() -> float:
    """Bytes until the nearest limit, with every process of the group counted, workers too."""
    left = [math.inf]
    for group in _groups("memory", _PROCESS):
        for limit_file, usage_file, prefix in _MEMORY_FILES:
            limit = _number(group / limit_file)
            if limit is not None and limit < _NO_LIMIT:
                used = (_number(group / usage_file) or 0) - _file_cache(group, prefix)
                left.append(max(limit - max(used, 0), 0))
    return min(left)


def _number(path: Path) -> int | None:
    try:
        return int(path.read_text())
    except (OSError, ValueError):
        return None


def _file_cache(group: Path, prefix: str) -> int:
    """It counts as usage, but the kernel gives it up before it kills."""
    try:
        text = (group / "memory.stat").read_text()
    except OSError:
        return 0
    return sum(map(int, re.findall(rf"^{prefix}(?:in)?active_file (\d+)$", text, re.MULTILINE)))


@cache
def _groups(controller: str, process: Path) -> list[Path]:
    """The process's own group and all above it: under Slurm the limit is on the job's."""
    try:
        memberships = (process / "cgroup").read_text().splitlines()
        mounts = (process / "mountinfo").read_text(errors="replace").splitlines()
    except OSError:
        return []
    groups = []
    for _, controllers, path in (line.split(":", 2) for line in memberships):
        if controllers and controller not in controllers.split(","):
            continue
        for root, folder in _mounted(mounts, controller if controllers else None):
            own = PurePosixPath(path)
            # A container sees its own group at the top, whatever the host calls it.
            parts = own.relative_to(root).parts if own.is_relative_to(root) else ()
            parts = () if ".." in parts else parts
            groups += [folder.joinpath(*parts[:depth]) for depth in range(len(parts) + 1)]
    return groups


def _mounted(mounts: list[str], controller: str | None) -> Iterator[tuple[str, Path]]:
    """The root group and the folder of each mount of a version 1 controller, or of version 2."""
    for line in mounts:
        place, _, filesystem = (part.split(" ") for part in line.partition(" - "))
        in_version_1 = filesystem[0] == "cgroup" and controller in filesystem[-1].split(",")
        if in_version_1 or (filesystem[0] == "cgroup2" and controller is None):
            root, folder = (
                re.sub(r"\\([0-7]{3})", lambda escape: chr(int(escape[1], 8)), text)
                for text in place[3:5]
            )
            yield root, Path(folder)
