"""The first-order LP on a GPU. Only its worker imports torch."""

import importlib.util
import logging
import threading
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import TYPE_CHECKING

from acpgnn.errors import InputError
from acpgnn.learning.serving.tasks import told_to_the_loop
from acpgnn.runtime.gpus import usable_gpus
from acpgnn.runtime.shared import Region
from acpgnn.search.lp.pdhg import Iterate, Pdhg
from acpgnn.search.operators.first_order import GpuTask, LpOutcome, advanced
from acpgnn.search.state import State
from acpgnn.search.state.shared_memory import mapped_model
from acpgnn.solvers.base import Mailbox, Outcome, Report, Solver

if TYPE_CHECKING:
    from acpgnn.learning.backends.devices import TorchBackend

_JOB_SECONDS = 0.4
_LEAST_NONZEROS = 200_000  # an estimate of where a GPU makes up for loading torch and CUDA


def gpu_lp_task(state: State, device: str) -> GpuTask | None:
    """None if the LP should stay on the host. A repeatable run keeps it there."""
    large = state.profile.nonzeros >= _LEAST_NONZEROS and state.clock.mode.by_clock
    if not large or device == "cpu" or (device == "auto" and not usable_gpus()):
        return None
    if importlib.util.find_spec("torch") is None:
        return None
    return lambda state, iterate, rounds: GpuLpTask(state.shared.model, device, iterate, rounds)


@dataclass(frozen=True)
class GpuLpTask:
    """An outcome whose device is the CPU hands the LP back to the host."""

    model: Region
    device: str
    iterate: Iterate | None  # None to get ready
    rounds: bool
    time_limit: float = 300.0  # from a network drive, torch can take minutes

    def run(self, solver: Solver, report: Report, mailbox: Mailbox) -> Outcome:
        return told_to_the_loop(self._answer, LpOutcome)

    def _answer(self) -> LpOutcome:
        if (backend := _backend(self.device)) is None:
            return LpOutcome("limit")
        try:
            solver = _solver(self.model, backend)
            if self.iterate is None:
                return LpOutcome("limit", device=str(backend))
            solver.go_on_from(self.iterate)
            outcome = advanced(
                solver,
                mapped_model(self.model),
                threading.Event(),
                self.rounds,
                _JOB_SECONDS,
                on_gpu=True,
            )
            return replace(outcome, iterate=solver.iterate(), device=str(backend))
        except backend.faults as error:
            _solver.cache_clear()
            backend.give_up(error)
            return LpOutcome("limit")


@cache
def _backend(device: str) -> "TorchBackend | None":
    """The last GPU, since the network begins with the first."""
    try:
        from acpgnn.learning.backends import devices

        found = devices.working_gpus() if device == "auto" else devices.parse_devices(device)
    except (ImportError, OSError, InputError) as error:
        logging.getLogger("acpgnn").warning("the LP stays on the CPU: %s", error)
        return None
    gpus = [each for each in found if each != devices.CPU]
    return devices.TorchBackend(gpus[-1], named=device != "auto") if gpus else None


@lru_cache(2)  # the user's model and the presolved one
def _solver(model: Region, backend: "TorchBackend") -> Pdhg:
    return Pdhg(mapped_model(model), backend)
