"""The network's jobs. Their `run` is called in its worker, and only there is torch imported."""

import logging
import os
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

from acpgnn.errors import AcpgnnError, DeviceLostError, importing_torch
from acpgnn.kernels import loading
from acpgnn.kernels.model import Model
from acpgnn.kernels.point import point_at, violated_rows
from acpgnn.learning.data.observation import Question
from acpgnn.learning.model.interface import Traits
from acpgnn.learning.serving.completion import finished
from acpgnn.learning.serving.engine import HostEngine
from acpgnn.legacy.checkpoints import open_checkpoint
from acpgnn.model.arrays import Floats, Singles
from acpgnn.runtime.gpus import VISIBLE
from acpgnn.runtime.memory import keep_freed_memory, release_freed_memory
from acpgnn.runtime.shared import Region
from acpgnn.search.state.prediction import LpView
from acpgnn.search.state.shared_memory import mapped_model
from acpgnn.solvers.base import Mailbox, Outcome, Report, Solver

_STAGE_WORK, _ROUND_WORK = 1.2e-7, 7.5e-8  # seconds for each nonzero; later stages read fewer
_MODULE_WORK_PER_ENTRY = 1e-6


@dataclass(frozen=True)
class NetworkSource:
    """All that a worker needs to load a network."""

    checkpoint: Path
    module: str | None
    device: str

    @property
    def on_gpu(self) -> bool:
        return self.device == "auto" or "cuda" in self.device

    @property
    def needs_torch(self) -> bool:
        return self.module is not None or self.device != "cpu"


@dataclass(frozen=True, kw_only=True)
class NetworkOutcome(Outcome):
    expected: Floats | None = None
    feasible: bool = False
    device: str = "cpu"
    warnings: tuple[str, ...] = ()
    traits: Traits | None = None  # of a module, once it is loaded
    answers: dict[str, Floats] = field(default_factory=dict)  # of a module, by its methods


@dataclass(frozen=True)
class LoadTask:
    source: NetworkSource
    time_limit: float = 300.0  # from a network drive, torch can take minutes

    def run(self, solver: Solver, report: Report, mailbox: Mailbox) -> Outcome:
        def load() -> NetworkOutcome:
            loading.load_cached(loading.DIVES + loading.NETWORK)
            engine = _engine(self.source)
            traits = engine.traits if self.source.module else None
            return NetworkOutcome("optimal", device=engine.device, traits=traits)

        return told_to_the_loop(load, NetworkOutcome)


@dataclass(frozen=True)
class DecodeTask:
    """With no stages it only predicts."""

    source: NetworkSource
    model: Region
    lp: Region | None
    stages: int
    seconds: float  # for the network, and as much again for the solver
    time_limit: float

    def run(self, solver: Solver, report: Report, mailbox: Mailbox) -> Outcome:
        def answer() -> NetworkOutcome:
            outcome = self._answer(solver, report)
            release_freed_memory()
            return replace(outcome, device=_engine(self.source).device)

        return told_to_the_loop(answer, NetworkOutcome)

    def _answer(self, solver: Solver, report: Report) -> NetworkOutcome:
        engine, model = _engine(self.source), mapped_model(self.model)
        points = engine.decode(model, _mapped_lp(self.lp), self.stages, self.seconds)
        expected = next(points)
        work = 0.02 + _STAGE_WORK * (1 + self.stages) * len(model.row_value)
        if self.stages == 0:
            return NetworkOutcome("optimal", work=work, expected=expected)
        report(NetworkOutcome("running", expected=expected))  # others can go by it meanwhile
        x = finished(model, next(points), solver, min(self.seconds, self.time_limit))
        feasible = len(violated_rows(model, point_at(model, x))) == 0
        return NetworkOutcome("optimal", x, work=work, expected=expected, feasible=feasible)


@dataclass(frozen=True)
class SharedPass:
    """Our network reads the incumbent as it is then, and writes its outputs into shared memory."""

    x: Region
    outputs: Region
    shapes: tuple[tuple[int, ...], ...]  # of the outputs

    def mapped(self) -> list[Singles]:
        return [
            a.reshape(shape) for a, shape in zip(self.outputs.mapped(), self.shapes, strict=True)
        ]

    def run(self, engine: Any, model: Model, lp: LpView | None) -> NetworkOutcome:
        (x,) = self.x.mapped()
        entries = engine.observe(model, lp, x.copy(), _mapped_outputs(self))
        return NetworkOutcome("optimal", work=pass_seconds(entries))


def pass_seconds(entries: int) -> float:
    """The counted work of a pass whose rounds have read so many."""
    return 2e-3 + _ROUND_WORK * entries


@dataclass(frozen=True)
class ModulePass:
    question: Question

    def run(self, engine: Any, model: Model, lp: LpView | None) -> NetworkOutcome:
        work = 2e-3 + _MODULE_WORK_PER_ENTRY * len(model.row_value)
        return NetworkOutcome("optimal", work=work, answers=engine.answer(model, lp, self.question))


Pass = SharedPass | ModulePass


@dataclass(frozen=True)
class ObserveTask:
    source: NetworkSource
    model: Region
    lp: Region | None
    reading: Pass
    keeps_graph: bool  # for the next one, if that will come soon
    time_limit: float

    def run(self, solver: Solver, report: Report, mailbox: Mailbox) -> Outcome:
        def answer() -> NetworkOutcome:
            engine = _engine(self.source)
            outcome = self.reading.run(engine, mapped_model(self.model), _mapped_lp(self.lp))
            if not self.keeps_graph:
                engine.forget()
                release_freed_memory()
            return replace(outcome, device=engine.device)

        return told_to_the_loop(answer, NetworkOutcome)


_mapped_outputs = lru_cache(1)(SharedPass.mapped)  # the network's worker serves one run


@lru_cache(1)
def _mapped_lp(region: Region | None) -> LpView | None:
    return LpView(*region.mapped()) if region else None


@cache
def _engine(source: NetworkSource) -> Any:
    keep_freed_memory()
    checkpoint = open_checkpoint(source.checkpoint)
    if not source.needs_torch:
        return HostEngine(checkpoint)
    if not source.on_gpu and "torch" not in sys.modules:
        os.environ[VISIBLE] = ""  # a broken card can fail even torch's work on the CPU
    with importing_torch():
        from acpgnn.learning.serving.torch_engine import ModuleEngine, TorchEngine
    if source.module is None:
        return TorchEngine(checkpoint, source.device)
    return ModuleEngine(checkpoint, source.module, source.device, in_worker=True)


def told_to_the_loop(work: Callable[[], Any], kind: Callable[..., Outcome]) -> Outcome:
    """A worker has no terminal, so its warnings travel with its answer."""
    log, kept, began = logging.getLogger("acpgnn"), BufferingHandler(100), time.monotonic()
    log.addHandler(kept)
    try:
        answer = work()
    except DeviceLostError as error:
        answer = kind("error", message=str(error))  # so this worker is replaced
    except (AcpgnnError, MemoryError) as error:
        answer = kind("failed", error=error if isinstance(error, AcpgnnError) else MemoryError())
    finally:
        log.removeHandler(kept)
    warnings = tuple(record.getMessage() for record in kept.buffer)
    return replace(answer, warnings=warnings, seconds=time.monotonic() - began)
