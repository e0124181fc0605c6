"""How the threads of one thread block work together. Nothing else calls CUDA from a kernel.

All threads take the same path, and each keeps its own copy of the scalars. A routine begins when no
thread is still reading or writing, and so it ends with a barrier if it has written. Only barriers
and atomics are used, since numba's simulator has no shuffles.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numba import cuda
from numba.cuda.extending import register_jitable

from acpgnn.kernels.gpu.batch import MOST_SLOTS, SHARED_NUMBERS
from acpgnn.model.arrays import Floats, Ints

Function = TypeVar("Function", bound=Callable[..., Any])

THREADS = 32  # one warp: a tableau has too few rows for more
_SHARED_INDICES = 3 * MOST_SLOTS
_TALLY = 8
AHEAD = 8  # cells that a thread loads at once


class Team(NamedTuple):
    numbers: Floats  # shared memory, for the tableau
    indices: Ints
    keys: Floats  # for `greatest`
    owners: Ints
    claims: Ints  # how many there have ever been
    seen: Ints  # the thread's own: how many there were at the last count
    tally: Floats  # its own too, as is the next
    ahead: Floats


def device(function: Function) -> Function:
    """Compiled into the kernel. The simulator and the tests call it as it is."""
    return cast(Function, register_jitable(forceinline=True)(function))


def shared_with_cpu(routine: Any) -> Callable[..., Any]:
    """One of the CPU solver's that calls no other, for one thread."""
    source: Callable[..., Any] = routine.source
    return device(source)


def kernel_source(solve: Callable[..., None]) -> Callable[..., None]:
    """The simulator knows `cuda` only in the kernel's own module, so that must be this one."""

    def solve_blocks(
        starts: Ints, numbers: Floats, indices: Ints, answer: Floats, space: Floats, stack: Ints
    ) -> None:
        shared_numbers = cuda.shared.array(SHARED_NUMBERS, np.float64)
        shared_indices = cuda.shared.array(_SHARED_INDICES, np.int16)
        keys = cuda.shared.array(THREADS, np.float64)
        owners = cuda.shared.array(THREADS, np.int32)
        claims = cuda.shared.array(1, np.int32)
        seen, tally = cuda.local.array(1, np.int32), cuda.local.array(_TALLY, np.float64)
        ahead, seen[0] = cuda.local.array(AHEAD, np.float64), 0
        if leads():
            claims[0] = 0
        sync()
        team = Team(shared_numbers, shared_indices, keys, owners, claims, seen, tally, ahead)
        solve(team, cuda.blockIdx.x, starts, numbers, indices, answer, space, stack)

    return solve_blocks


@device
def sync() -> None:
    cuda.syncthreads()


@device
def leads() -> bool:
    return bool(cuda.threadIdx.x == 0)


@device
def mine(count: int) -> range:
    """This thread's share of so many items."""
    return range(cuda.threadIdx.x, count, cuda.blockDim.x)


@device
def claim(team: Team) -> int:
    """The next place in a list that the threads fill together, in no fixed order."""
    return int(cuda.atomic.add(team.claims, 0, 1) - team.seen[0])


@device
def claimed(team: Team) -> int:
    """Wait for all, and return the length of that list. The next claim begins a new one."""
    sync()
    count = team.claims[0] - team.seen[0]
    team.seen[0] += count
    sync()
    return int(count)


@device
def anyone(team: Team, holds: bool) -> bool:
    if holds:
        claim(team)
    return claimed(team) > 0


@device
def greatest(team: Team, key: float, index: int) -> int:
    """The index with the greatest key, or -1. A thread that has none passes -1."""
    if index >= 0:
        at = claim(team)
        team.keys[at], team.owners[at] = key, index
    best, chosen = 0.0, -1
    for n in range(claimed(team)):
        key, index = team.keys[n], team.owners[n]
        if chosen < 0 or key > best or (key == best and index < chosen):
            best, chosen = key, index
    sync()
    return int(chosen)


@device
def add_to(array: Floats, at: int, value: float) -> None:
    cuda.atomic.add(array, at, value)


@device
def widen(lower: Floats, upper: Floats, at: int, least: float, most: float) -> None:
    cuda.atomic.min(lower, at, least)
    cuda.atomic.max(upper, at, most)
