"""The network's jobs. Their `run` is called in its worker, and only there is torch imported."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from logging.handlers import BufferingHandler
from pathlib import Path

from acpgnn.errors import AcpgnnError, importing_torch
from acpgnn.gnn.checkpoint import read_checkpoint
from acpgnn.gnn.completion import finished
from acpgnn.gnn.engine import Engine, HostEngine
from acpgnn.kernels import loading
from acpgnn.kernels.model import build_model
from acpgnn.kernels.point import point_at, violated_rows
from acpgnn.model.arrays import Floats
from acpgnn.runtime.memory import keep_freed_memory
from acpgnn.runtime.shared import Region
from acpgnn.search.lp.views import best_lp_view
from acpgnn.search.state.prediction import LpView
from acpgnn.search.state.shared_memory import mapped_model
from acpgnn.solvers.base import Mailbox, Milp, Outcome, Report, Solver
from acpgnn.solvers.problems import as_problem

_LP_SHARE = 0.7  # of its seconds
_WORK_PER_ENTRY = 1e-6  # seconds, for each stage


@dataclass(frozen=True)
class NetworkSource:
    """All that a worker needs to load a network."""

    checkpoint: Path
    module: str | None
    device: str

    @property
    def needs_torch(self) -> bool:
        return self.module is not None or self.device != "cpu"


@dataclass(frozen=True, kw_only=True)
class NetworkOutcome(Outcome):
    expected: Floats | None = None
    lp: LpView | None = None
    feasible: bool = False
    device: str = "cpu"
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class LoadTask:
    source: NetworkSource
    time_limit: float = 300.0  # from a network drive, torch can take minutes

    def run(self, solver: Solver, report: Report, mailbox: Mailbox) -> Outcome:
        def load() -> NetworkOutcome:
            loading.load_cached(loading.DIVES)
            _engine(self.source)
            return NetworkOutcome("optimal")

        return _told_to_the_loop(load)


@dataclass(frozen=True)
class DecodeTask:
    """With no stages it only predicts."""

    source: NetworkSource
    model: Region | Milp
    lp: LpView | None  # or else it finds one
    stages: int
    seconds: float  # for the network, and as much again for the solver
    time_limit: float

    def run(self, solver: Solver, report: Report, mailbox: Mailbox) -> Outcome:
        def answer() -> NetworkOutcome:
            return replace(self._answer(solver, report), device=_engine(self.source).device)

        return _told_to_the_loop(answer)

    def _answer(self, solver: Solver, report: Report) -> NetworkOutcome:
        engine, given = _engine(self.source), self.model
        model = mapped_model(given) if isinstance(given, Region) else build_model(as_problem(given))
        lp = self.lp or best_lp_view(model, _LP_SHARE * self.seconds)
        points = engine.decode(model, lp, self.stages, self.seconds)
        expected = next(points)
        work = 0.02 + _WORK_PER_ENTRY * (1 + self.stages) * len(model.row_value)
        if self.stages == 0:
            return NetworkOutcome("optimal", work=work, expected=expected, lp=lp)
        if isinstance(given, Region):  # others can go by it while the stages run
            report(NetworkOutcome("running", expected=expected, lp=lp))
        x = finished(model, next(points), solver, min(self.seconds, self.time_limit))
        feasible = len(violated_rows(model, point_at(model, x))) == 0
        return NetworkOutcome("optimal", x, work=work, expected=expected, lp=lp, feasible=feasible)


@cache
def _engine(source: NetworkSource) -> Engine:
    keep_freed_memory()
    checkpoint = read_checkpoint(source.checkpoint)
    if not source.needs_torch:
        return HostEngine(checkpoint)
    with importing_torch():
        from acpgnn.gnn.torch_engine import TorchEngine
    return TorchEngine(checkpoint, source.module, source.device)


def _told_to_the_loop(work: Callable[[], NetworkOutcome]) -> NetworkOutcome:
    """A worker has no terminal, so its warnings travel with its answer."""
    log, kept, began = logging.getLogger("acpgnn"), BufferingHandler(100), time.monotonic()
    log.addHandler(kept)
    try:
        answer = work()
    except (AcpgnnError, MemoryError) as error:
        answer = NetworkOutcome(
            "failed", error=error if isinstance(error, AcpgnnError) else MemoryError()
        )
    finally:
        log.removeHandler(kept)
    warnings = tuple(record.getMessage() for record in kept.buffer)
    return replace(answer, warnings=warnings, seconds=time.monotonic() - began)
