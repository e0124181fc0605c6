"""Have kernels ready before a run's clock starts. Those not in the cache compile on all cores."""

import contextlib
import importlib
import logging
import queue
import threading
from collections.abc import Collection
from pathlib import Path
from types import ModuleType

from acpgnn.kernels.compiled import Kernel
from acpgnn.runtime.forking import ForkServer
from acpgnn.runtime.lifetime import core_count
from acpgnn.runtime.locks import locked
from acpgnn.runtime.workers import Worker

# Modules, in groups that are needed together.
POINTS = ("point", "model")
BLOCKS = (*POINTS, "growth", "weighted_growth", "clusters", "subproblem", "jump", "construct")
SWEEPS = ("sweep", "tableau.blocks", "scores", "spin_lock")
BATCHES = ("gpu.packing", "gpu.sweep")  # only a machine with a GPU needs them
NETWORK = ("network.rounds", "network.layers")
LP = ("halpern",)
DIVES = (*BLOCKS, *LP, "propagation")
PROFILE = ("annealing.clauses", "packing.detection")
CLAUSES = ("annealing.sweeps", "annealing.energy", "annealing.messages")
PACKING = ("packing.sweeps", "packing.messages")
CHAINS = ("ejection_chains.search",)
UNITS = ("units",)
SCHEDULING = ("scheduling.placing",)
ALL = (*SWEEPS, *NETWORK, *DIVES, *CHAINS, *SCHEDULING, *UNITS, *PACKING, *PROFILE, *CLAUSES)

_MOST_HELPERS = 8  # with more, all would wait for the slowest module
_POLL_SECONDS = 0.05
_log = logging.getLogger("acpgnn")


def load_cached(names: Collection[str]) -> list[str]:
    """Returns the modules that have to be compiled."""
    return [name for name in dict.fromkeys(names) if not _load(_module(name), may_compile=False)]


def load(names: Collection[str] = ALL, stop: threading.Event | None = None) -> None:
    """Returns early if `stop` is set."""
    stop, missing = stop or threading.Event(), load_cached(names)
    if not missing:
        return
    _log.warning(
        "compiling %d of %d kernel modules. This happens once after an install, takes up to a "
        "minute, and does not count against the time limit",
        len(missing), len({*ALL, *names}), extra={"progress": True},
    )  # fmt: skip
    with contextlib.suppress(OSError, RuntimeError):  # a limit on processes, threads or files
        _compile_in_helpers(missing, stop)
    for name in missing:  # from the cache now, unless there is no place for one
        if not stop.is_set():
            _load(_module(name), may_compile=True)


def load_here(names: Collection[str]) -> None:
    """Without helpers or a word, for work beside a run."""
    for name in names:
        _load(_module(name), may_compile=True)


def _compile_in_helpers(missing: list[str], stop: threading.Event) -> None:
    ended: queue.SimpleQueue[object] = queue.SimpleQueue()
    count = min(core_count(), len(missing), _MOST_HELPERS)
    server, function = ForkServer(), f"{__name__}:compile_share"
    helpers = [Worker(server, function, ",".join(missing), [], ended.put) for _ in range(count)]
    server.close()
    try:
        while ended.qsize() < count and not stop.is_set():
            stop.wait(_POLL_SECONDS)
    finally:
        for helper in helpers:
            helper.kill()


def compile_share(_descriptor: int, names: str) -> None:
    """A helper process. It takes the modules that no other has, then waits for the rest."""
    modules = [_module(name) for name in names.split(",")]
    for wait in (False, True):
        for module in modules:
            # The source file is the lock, so runs that start together share the work.
            with contextlib.suppress(BlockingIOError), locked(Path(str(module.__file__)), wait):
                _load(module, may_compile=True)


def _module(name: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.{name}")


def _load(module: ModuleType, may_compile: bool) -> bool:
    kernels = [value for value in vars(module).values() if isinstance(value, Kernel)]
    return all(kernel.load(may_compile) for kernel in kernels if not kernel.is_inner)
