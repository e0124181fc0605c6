"""Each path that can run on a GPU, compared with the CPU's result and time."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from acpgnn.batches.pool import GpuPool
from acpgnn.batches.self_test import SAME_GAIN
from acpgnn.env import LNSEnv
from acpgnn.errors import described
from acpgnn.instances import generate
from acpgnn.io.resources import DEFAULT_CHECKPOINT
from acpgnn.kernels.model import build_model
from acpgnn.learning.backends.arrays import HOST
from acpgnn.learning.backends.devices import CPU, TorchBackend
from acpgnn.learning.backends.torch_arrays import TorchArrays
from acpgnn.learning.data.decoding import Decoding
from acpgnn.learning.model.modules import autocast
from acpgnn.learning.model.policy import Policy
from acpgnn.learning.serving.engine import HostEngine, blank_outputs
from acpgnn.learning.serving.torch_engine import TorchEngine
from acpgnn.learning.training.all_reduce import ADVICE, fault_among
from acpgnn.legacy.checkpoints import open_checkpoint
from acpgnn.search.lp.pdhg import HostBackend, Pdhg
from acpgnn.search.lp.views import best_lp_view

_LP_ITERATIONS, _ENVIRONMENT_STEPS = 200, 3
# Of the mean difference over the mean size. Single precision grows through the rounds, and
# bfloat16 has three digits.
_DOUBLE, _SINGLE, _MIXED = 1e-6, 2e-3, 0.15


@dataclass(frozen=True)
class Comparison:
    path: str
    device: str
    difference: float
    allowed: float
    speed_up: float
    error: str | None = None

    @property
    def agrees(self) -> bool:
        return self.difference <= self.allowed

    @property
    def verdict(self) -> str:
        return f"FAILED: {self.error}" if self.error else "ok" if self.agrees else "DIFFERS"


def compare_devices(devices: list[torch.device], size: int) -> Iterator[Comparison]:
    """Each device alone, and then the network on all of them together."""
    paths, names = _Paths(size), [str(device) for device in devices]
    together = [",".join(names)] if len(names) > 1 else []
    for title, path, allowed, places in (
        ("graph", paths.graph, _SINGLE, names),
        ("first-order LP", paths.lp, _DOUBLE, names),
        ("values", paths.values, _SINGLE, names + together),
        ("changes and scores", paths.changes, _SINGLE, names + together),
        ("environment", paths.environment, _SINGLE, names),
        ("training step", paths.gradient, _MIXED, names),
    ):
        expected, usual = _timed(path(None))
        for name in places:
            try:
                found, seconds = _timed(path(name))
            except Exception as error:  # whatever it is, it belongs in the report
                yield Comparison(title, name, np.nan, allowed, np.nan, described(error))
                continue
            difference = float(np.abs(found - expected).mean() / (np.abs(expected).mean() or 1))
            yield Comparison(title, name, difference, allowed, usual / seconds)


def compare_block_solvers(device: str) -> Iterator[Comparison]:
    """The self-test of each GPU. It needs no torch, so these may be other GPUs than torch has."""
    with closing(GpuPool(device, required=True)) as pool:
        pool.start()
        for gpu in pool.gpus:
            difference, speed_up = gpu.verdict or (np.nan, np.nan)
            error = None if gpu.verdict else gpu.fault
            yield Comparison("block solver", gpu.name, difference, SAME_GAIN, speed_up, error)


def try_all_reduce(devices: list[torch.device]) -> tuple[bool, list[str]]:
    """Whether ranks on these devices could train together, and a line for each backend tried."""
    if len(devices) < 2:
        return True, []
    lines: list[str] = []
    for backend in ("gloo",) if CPU in devices else ("nccl", "gloo"):
        if (fault := fault_among(backend, devices)) is None:
            return True, [*lines, f"all-reduce by {backend}: works"]
        advice = f". Training will use gloo; {ADVICE}" if backend == "nccl" else ""
        lines.append(f"all-reduce by {backend}: FAILED: {fault}{advice}")
    return False, lines


def _timed(run: Callable[[], np.ndarray]) -> tuple[np.ndarray, float]:
    """The second call is timed. Its result is on the host, so the device has finished."""
    run()
    began = time.perf_counter()
    return run(), time.perf_counter() - began


class _Paths:
    """Each method sets a path up on a device, or with None as a solve on the CPU would."""

    def __init__(self, size: int) -> None:
        self._problem, self._checkpoint = (
            generate("facility", size=size),
            open_checkpoint(DEFAULT_CHECKPOINT),
        )
        self._model = build_model(self._problem)
        self._lp = best_lp_view(self._model, np.inf, _LP_ITERATIONS)
        env = self._env(None)
        self._observation, self._x = env.reset(seed=0)[0].copy(), env.solution()

    def graph(self, name: str | None) -> Callable[[], np.ndarray]:
        arrays = TorchArrays(torch.device(name)) if name else HOST
        return lambda: arrays.get(Decoding(self._model, self._lp, arrays).graph.variables.x)

    def lp(self, name: str | None) -> Callable[[], np.ndarray]:
        solver = Pdhg(self._model, TorchBackend(torch.device(name)) if name else HostBackend())
        start = solver.iterate()

        def run() -> np.ndarray:
            solver.go_on_from(start)
            solver.advance(_LP_ITERATIONS, threading.Event())
            return solver.duals()

        return run

    def values(self, name: str | None) -> Callable[[], np.ndarray]:
        engine = self._engine(name)
        return lambda: next(engine.decode(self._model, self._lp, 0, np.inf))

    def changes(self, name: str | None) -> Callable[[], np.ndarray]:
        engine, model = self._engine(name), self._model
        outputs = blank_outputs(self._checkpoint, model)

        def run() -> np.ndarray:
            engine.forget()
            engine.observe(model, self._lp, self._x, outputs)
            return outputs[0].copy()

        return run

    def environment(self, name: str | None) -> Callable[[], np.ndarray]:
        env = self._env(name)
        env.reset(seed=0)
        saved = env.save_state()

        def run() -> np.ndarray:
            observation = env.restore_state(saved)
            for _ in range(_ENVIRONMENT_STEPS):
                observation = env.step(env.propose()[0])[0]
            slack: np.ndarray = observation["constraint"].slack.cpu().numpy()
            return slack

        return run

    def gradient(self, name: str | None) -> Callable[[], np.ndarray]:
        device = torch.device(name) if name else CPU
        with torch.random.fork_rng([]):  # in bfloat16, trained rounds amplify the rounding
            torch.default_generator.manual_seed(0)
            network: Any = Policy(**self._checkpoint.architecture.model_dump()).to(device)
        data = self._observation.clone().to(device)

        def run() -> np.ndarray:
            with autocast(network, device, device != CPU):
                loss = network.destroy(data).sigmoid().mean()
            return torch.autograd.grad(loss, network.encoder.send.weight)[0].cpu().numpy()

        return run

    def _engine(self, name: str | None) -> HostEngine | TorchEngine:
        return TorchEngine(self._checkpoint, name) if name else HostEngine(self._checkpoint)

    def _env(self, name: str | None) -> LNSEnv:
        return LNSEnv(self._problem, lp_iterations=_LP_ITERATIONS, device=name or "cpu")
