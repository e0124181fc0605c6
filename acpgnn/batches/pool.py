"""The GPUs that solve a run's blocks: which they are, their workers, and giving up on one."""

import contextlib
import importlib.util
import itertools
import logging
import os
import re
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from functools import cache

from acpgnn.batches.self_test import Verdict
from acpgnn.errors import InputError, described, missing_extra
from acpgnn.kernels import loading
from acpgnn.kernels.gpu.batch import BUDGET, Launch
from acpgnn.kernels.tableau.space import SECONDS_PER_WORK
from acpgnn.model.arrays import Floats
from acpgnn.runtime.fork_server import Ended
from acpgnn.runtime.forking import lasting_server
from acpgnn.runtime.gpus import visible_gpus
from acpgnn.runtime.interpreter import ending_of
from acpgnn.runtime.workers import Worker

_WORKER = "acpgnn.batches.worker:main"
_LONGEST_START = 300.0  # seconds; compiling takes under a minute
# A batch is lost after so many seconds, and so many times the budget of a block. A GPU that is
# slower than a core gets longer.
_PATIENCE_SECONDS, _PATIENCE_BUDGETS = 5.0, 100
_SHORTEST_RUN = 30.0  # seconds; under `auto` a shorter one would not win its start back
_POLL_SECONDS = 0.05
_log = logging.getLogger("acpgnn")


@dataclass
class Ticket:
    gpu: "Gpu"
    due: float
    answer: "Future[Floats | None]" = field(default_factory=Future)  # None after a fault

    def is_done(self, timeout: float = 0.0) -> bool:
        if not wait([self.answer], timeout).done and time.monotonic() > self.due:
            self.gpu.give_up("it did not answer")
        return self.answer.done()


class Gpu:
    """Any thread may use it."""

    def __init__(self, name: str, visible_as: str, least_speed_up: float) -> None:
        self.name, self._least_speed_up = name, least_speed_up
        self.verdict: Verdict | None = None
        self.fault: str | None = None
        self.settled = threading.Event()  # it is usable, or never will be
        self.waiting: dict[int, Ticket] = {}
        self._numbers, self._lock = itertools.count(), threading.RLock()
        with self._lock:  # its first message may come at once
            self._worker = Worker(lasting_server("gpu"), _WORKER, visible_as, [], self._receive)

    @property
    def is_usable(self) -> bool:
        return self.settled.is_set() and self.fault is None

    def submit(self, launch: Launch) -> Ticket:
        assert self.verdict is not None
        seconds = _PATIENCE_SECONDS + _PATIENCE_BUDGETS * launch.numbers[BUDGET] * SECONDS_PER_WORK
        with self._lock:
            # Its turn may come only when the batches before it have had all their time.
            turn = max([time.monotonic(), *(ahead.due for ahead in self.waiting.values())])
            ticket = Ticket(self, turn + seconds / min(self.verdict.speed_up, 1))
            if self.fault is None:
                self.waiting[number := next(self._numbers)] = ticket
                self._worker.send((number, launch))
            else:
                ticket.answer.set_result(None)
        return ticket

    def give_up(self, cause: str, warns: bool = True) -> None:
        with self._lock:
            if self.fault is not None:
                return
            self.fault = cause
            if warns:
                _log.warning("%s takes no blocks, since %s; the CPU solves them", self.name, cause)
            self._worker.kill()
            while self.waiting:
                self.waiting.popitem()[1].answer.set_result(None)
            self.settled.set()

    def _receive(self, message: Verdict | tuple[int, Floats] | str | Ended) -> None:
        if isinstance(message, Ended):
            self.give_up(f"its worker {ending_of(message.code, message.last_words)}")
        elif isinstance(message, str):
            self.give_up(f"it failed ({message})")
        elif isinstance(message, Verdict):
            self._judge(message)
        else:
            with self._lock:
                if ticket := self.waiting.pop(message[0], None):
                    ticket.answer.set_result(message[1])

    def _judge(self, verdict: Verdict) -> None:
        self.verdict = verdict
        if not verdict.agrees:
            self.give_up("its answers in the self-test were not the CPU's")
        elif verdict.speed_up < self._least_speed_up:
            self.give_up(f"it had {verdict.speed_up:.2g} times a core's speed in the self-test")
        else:
            loading.load_here(loading.BATCHES)  # which the worker has left in the cache
            self.settled.set()


class GpuPool:
    """Unless the GPUs are `required`, they begin only when a run has use for them."""

    def __init__(self, device: str, required: bool) -> None:
        self.required, self._device = required, device
        self.gpus: list[Gpu] = []
        self._lock, self._begun, self._closed = threading.Lock(), False, False

    def start(self, stop: threading.Event | None = None) -> None:
        """Wait for the self-tests."""
        if not has_numba_cuda():
            raise missing_extra("numba-cuda", "cuda", "the block solver gpu")
        if not (found := gpus_named(self._device)):
            cause = "the device is cpu" if self._device == "cpu" else "none is visible"
            raise InputError(f"the block solver gpu needs a GPU, and {cause}")
        self._begun, due = True, time.monotonic() + _LONGEST_START
        self._open(found)
        for gpu in self.gpus:
            while not gpu.settled.wait(_POLL_SECONDS) and not (stop and stop.is_set()):
                if time.monotonic() > due:
                    gpu.give_up("its self-test did not end")

    def usable(self) -> list[Gpu]:
        """It never waits. The first call begins the self-tests."""
        if not self._begun:
            self._begun = True
            with contextlib.suppress(RuntimeError):  # a limit on threads
                threading.Thread(target=self._open_any, daemon=True).start()
        return [gpu for gpu in self.gpus if gpu.is_usable]

    def submit(self, launch: Launch) -> Ticket:
        """To the GPU with the least to do. There must have been a usable one."""
        tested = (gpu for gpu in self.gpus if gpu.verdict)
        return min(tested, key=lambda gpu: (not gpu.is_usable, len(gpu.waiting))).submit(launch)

    def solve(self, launch: Launch) -> Floats | None:
        """None after a fault."""
        if not self.usable():
            return None
        ticket = self.submit(launch)
        while not ticket.is_done(_POLL_SECONDS):
            pass
        return ticket.answer.result()

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for gpu in self.gpus:
            gpu.give_up("the run has ended", warns=False)

    def _open_any(self) -> None:
        try:
            self._open(gpus_named(self._device))
        except (InputError, OSError, RuntimeError) as error:
            _log.warning("no GPU takes blocks: %s", described(error))

    def _open(self, gpus: dict[str, str]) -> None:
        with self._lock:
            for name, visible_as in {} if self._closed else gpus.items():
                self.gpus.append(Gpu(name, visible_as, 0.0 if self.required else 1.0))


@contextlib.contextmanager
def gpus_for_run(
    block_solver: str, device: str, time_limit: float, stop: threading.Event
) -> Iterator[GpuPool | None]:
    required = block_solver == "gpu"
    may_pay = block_solver == "auto" and device != "cpu" and time_limit >= _SHORTEST_RUN
    if not (required or (may_pay and has_numba_cuda())):
        yield None
        return
    with contextlib.closing(GpuPool(device, required)) as pool:
        if required:
            pool.start(stop)
        yield pool


def lasting_gpu() -> GpuPool:
    """The first, for this process until it ends. A fork gets its own."""
    return _lasting_gpu(os.getpid())


@cache
def _lasting_gpu(process: int) -> GpuPool:
    pool = GpuPool("cuda:0", required=True)
    pool.start()
    return pool


def has_numba_cuda() -> bool:
    return importlib.util.find_spec("numba_cuda") is not None


def gpus_named(device: str) -> dict[str, str]:
    """By name, as CUDA_VISIBLE_DEVICES has each. numba's simulator counts as one."""
    simulated = ["0"] * (os.environ.get("NUMBA_ENABLE_CUDASIM") == "1")
    gpus = {f"cuda:{n}": gpu for n, gpu in enumerate(visible_gpus() or simulated)}
    if device == "auto":
        return gpus
    names = [re.sub("^cuda$", "cuda:0", name.strip()) for name in device.split(",")]
    if unknown := [name for name in names if name != "cpu" and name not in gpus]:
        raise InputError(f"device {unknown[0]} is not available: {len(gpus)} GPUs are visible")
    return {name: gpus[name] for name in names if name != "cpu"}
