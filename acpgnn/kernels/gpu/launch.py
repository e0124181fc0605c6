"""Runs batches on the process's first GPU, or in numba's simulator."""

import contextlib
import sys
import threading
import time
from functools import cache
from typing import Any

import numpy as np
from numba import cuda, types
from numba.cuda import config

from acpgnn.kernels.cache import source_digest
from acpgnn.kernels.gpu.batch import IN_ANSWER, IN_SPACE, PLACES, Launch
from acpgnn.kernels.gpu.branching import solve_block
from acpgnn.kernels.gpu.team import THREADS, kernel_source
from acpgnn.model.arrays import Floats

SIMULATED = bool(config.ENABLE_CUDASIM)
_KINDS = np.int32, np.float64, np.int32, np.float64, np.float64, np.int32  # of its arguments
SIGNATURE = tuple(getattr(types, kind.__name__)[::1] for kind in _KINDS)
# The simulator has a Python thread for each of the GPU's, and runs one launch at a time.
_SIMULATED_THREADS, _SWITCH_SECONDS = 2, 1e-6
_POLL_SECONDS = 0.001  # the driver's own waits spin, on cores that should be feeding it
_ONE_LAUNCH = threading.Lock() if SIMULATED else contextlib.nullcontext()


@cache
def compiled_kernel() -> Any:
    source = kernel_source(solve_block)
    source.__qualname__ = f"{source.__name__}_{source_digest()}"  # as in `cached_dispatcher`
    if SIMULATED:
        sys.setswitchinterval(_SWITCH_SECONDS)  # its barriers are polled
    try:
        return cuda.jit(SIGNATURE, cache=True)(source)
    except (RuntimeError, OSError):  # there is no place for a cache
        return cuda.jit(SIGNATURE)(source)


class Stream:
    """One thread's. Launches of different streams overlap, so a slow block holds up only its own.

    The GPU hands out the thread blocks of a launch as others end, which is all the queue they need.
    """

    def __init__(self) -> None:
        self._stream, self._ended = cuda.stream(), None if SIMULATED else cuda.event(timing=False)
        self._arrays: list[Any] = [() for _ in _KINDS]  # kept, since freeing one waits for all

    def solve(self, launch: Launch) -> Floats:
        stream, end = self._stream, launch.starts[-PLACES:]
        lengths = [array.size for array in launch] + end[[IN_ANSWER, IN_SPACE, IN_SPACE]].tolist()
        for n, length in enumerate(lengths):
            if len(self._arrays[n]) < length:
                self._arrays[n] = cuda.device_array(2 * length, _KINDS[n])
        arrays = [array[:length] for array, length in zip(self._arrays, lengths, strict=True)]
        for array, given in zip(arrays, launch, strict=False):
            array.copy_to_device(given, stream=stream)
        blocks = len(launch.starts) // PLACES - 1
        with _ONE_LAUNCH:
            compiled_kernel()[blocks, _SIMULATED_THREADS if SIMULATED else THREADS, stream](*arrays)
        if self._ended is not None:
            self._ended.record(stream)
            while not self._ended.query():
                time.sleep(_POLL_SECONDS)
        answer: Floats = arrays[len(launch)].copy_to_host(stream=stream)
        stream.synchronize()
        return answer
