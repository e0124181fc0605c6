"""Runs the CUDA kernel's own source in threads, and watches each access to memory between them.

It reports what compute-sanitizer would: races, reads of unwritten memory, indices out of range, and
threads at different barriers. numba's simulator shows these only if they happen to change a result.
"""

import sys
import threading
from types import SimpleNamespace
from unittest import mock

import numpy as np

from acpgnn.kernels.gpu import team
from acpgnn.kernels.gpu.batch import IN_ANSWER, IN_SPACE, PLACES
from acpgnn.kernels.gpu.branching import solve_block


class Watched:
    """A part of an array. `accesses` has who did what to each element since the last barrier."""

    def __init__(self, grid, values, written, places=None):
        self.grid, self.values, self.written = grid, values, written
        self.places = range(len(values)) if places is None else places

    def __len__(self):
        return len(self.places)

    def __getitem__(self, at):
        if isinstance(at, slice):
            return Watched(self.grid, self.values, self.written, self.places[at])
        return self.values[self.touched(at, "read")]

    def __setitem__(self, at, value):
        self.values[self.touched(at, "write")] = value

    def touched(self, at, how):
        assert at >= 0, "a negative index"
        place, thread = self.places[at], self.grid.threadIdx.x
        assert how == "write" or self.written[place], "a read of unwritten memory"
        self.written[place] = True
        earlier = self.grid.accesses.setdefault((id(self.values), place), set())
        for other, way in earlier:
            assert other == thread or way == how != "write", f"a race: {way}, then {how}"
        earlier.add((thread, how))
        return place


class Grid:
    """Stands in for `cuda`, for one thread block. One thread runs at a time, up to its barrier."""

    def __init__(self, threads):
        self.blockDim, self.blockIdx = SimpleNamespace(x=threads), SimpleNamespace(x=0)
        self.threadIdx, self.accesses = SimpleNamespace(x=0), {}
        self.local = SimpleNamespace(array=np.empty)
        self.shared = SimpleNamespace(array=self.shared_array)
        steps = {"add": lambda a, b: a + b, "min": min, "max": max}
        self.atomic = SimpleNamespace(**{n: self.atomic_step(f) for n, f in steps.items()})

    def unwritten(self, length, kind):
        return Watched(self, np.zeros(length, kind), np.zeros(length, bool))

    def shared_array(self, length, kind):
        return self.arrays.setdefault(sys._getframe(1).f_lineno, self.unwritten(length, kind))

    def atomic_step(self, combine):
        def step(array, at, value):
            old = array.values[place := array.touched(at, "atomic")]
            array.values[place] = combine(old, value)
            return old

        return step

    def syncthreads(self):
        frame, path = sys._getframe(1), []
        while frame := frame.f_back:
            path.append(frame.f_lineno)
        self.pass_on(path)

    def pass_on(self, path):
        thread = self.threadIdx.x
        assert thread == 0 or path == self.path, "threads are at different barriers"
        self.path, self.threadIdx.x = path, (thread + 1) % self.blockDim.x
        if self.threadIdx.x == 0:
            self.accesses = {}
        self.turns[self.threadIdx.x].release()
        if path:
            self.turns[thread].acquire()

    def run(self, kernel, block, arguments):
        self.blockIdx.x, self.arrays, errors = block, {}, []
        self.turns = [threading.Semaphore(n == 0) for n in range(self.blockDim.x)]
        ended = threading.Event()

        def run_thread(number):
            self.turns[number].acquire()
            try:
                with np.errstate(all="ignore"):
                    kernel(*arguments)
                self.pass_on(None)
            except Exception as error:
                errors.append(error)
            if errors or number == self.blockDim.x - 1:
                ended.set()

        for number in range(self.blockDim.x):
            threading.Thread(target=run_thread, args=(number,), daemon=True).start()
        ended.wait()
        if errors:
            raise errors[0]


def solve_watched(launch, threads=3):
    grid, end = Grid(threads), launch.starts[-PLACES:]
    given = [Watched(grid, array, np.ones(len(array), bool)) for array in launch]
    answer = grid.unwritten(end[IN_ANSWER], float)
    spaces = [grid.unwritten(end[IN_SPACE], kind) for kind in (float, np.int32)]
    with mock.patch.object(team, "cuda", grid):
        for block in range(len(launch.starts) // PLACES - 1):
            grid.run(team.kernel_source(solve_block), block, [*given, answer, *spaces])
    assert answer.written.all()
    return answer.values
