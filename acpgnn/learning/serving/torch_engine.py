"""The engines that need torch: our network on GPUs, and any module on any device."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any, TypeVar

import numpy as np
import torch
from torch import nn
from torch_geometric.data import HeteroData

from acpgnn.errors import InputError
from acpgnn.kernels.model import Model
from acpgnn.learning.backends.devices import CPU, FAULTS, Placement, release_gpu_memory
from acpgnn.learning.backends.torch_arrays import TorchArrays
from acpgnn.learning.data.decoding import Decoding, Forward, HiddenState, Output, decode
from acpgnn.learning.data.graph import Graph
from acpgnn.learning.data.observation import Question, StaticGraph
from acpgnn.learning.data.observed_data import ObservedData, as_data
from acpgnn.learning.model.checkpoint import Checkpoint
from acpgnn.learning.model.interface import VALUES, Asking, Traits
from acpgnn.learning.model.modules import autocast, load_module
from acpgnn.learning.serving.engine import Kept, engine_weights, require_host_memory
from acpgnn.learning.serving.inference import Inference, NewRounds, stage_of
from acpgnn.learning.serving.rounds import DeviceRounds
from acpgnn.model.arrays import Floats, Singles
from acpgnn.search.state.prediction import LpView

Answer = TypeVar("Answer")


class _OnDevices(ABC):
    """After a GPU's fault, the work begins again wherever the placement then says."""

    def __init__(self, checkpoint: Checkpoint, placement: Placement) -> None:
        self._checkpoint, self._placement = checkpoint, placement
        self._kept: Kept[Any] = Kept()

    @property
    def device(self) -> str:
        return str(self._placement)

    @abstractmethod
    def _stage(self) -> Forward: ...

    def decode(
        self, model: Model, lp: LpView | None, stages: int, seconds: float
    ) -> Iterator[Floats]:
        given = 0
        try:
            for point in self._decode(model, lp, stages, seconds):
                given += 1
                yield point
            return
        except FAULTS as error:
            self._placement.fall_back(error)
        self.forget()
        yield from islice(self.decode(model, lp, stages, seconds), given, None)

    def forget(self) -> None:
        self._kept.clear()
        release_gpu_memory()

    @torch.no_grad()
    def _decode(
        self, model: Model, lp: LpView | None, stages: int, seconds: float
    ) -> Iterator[Floats]:
        decoding = Decoding(model, lp, self._home(model))
        yield from decode(self._stage(), decoding, stages, seconds)

    def _home(self, model: Model) -> TorchArrays:
        if (device := self._placement.devices[0]) == CPU:
            require_host_memory(model, self._checkpoint.architecture)
        return TorchArrays(device)

    def _retried(self, work: Callable[[], Answer]) -> Answer:
        try:
            with torch.no_grad():
                return work()
        except FAULTS as error:
            self._placement.fall_back(error)
        self.forget()
        return self._retried(work)


class TorchEngine(_OnDevices):
    """As `HostEngine`. Several GPUs share the constraints."""

    def __init__(self, checkpoint: Checkpoint, device: str) -> None:
        super().__init__(checkpoint, Placement(device, in_worker=True))

    def observe(
        self, model: Model, lp: LpView | None, x: Floats, outputs: Sequence[Singles]
    ) -> int:
        def make() -> Inference:
            return Inference(self._checkpoint, self._rounds(), self._home(model), model, lp)

        return self._retried(lambda: int(self._kept.get(model, lp, make).update(x, outputs)))

    def _stage(self) -> Forward:
        return stage_of(self._rounds(), self._checkpoint.architecture.rounds)

    def _rounds(self) -> NewRounds:
        places = [TorchArrays(device) for device in self._placement.devices]
        weights = {name: places[0].put(w) for name, w in engine_weights(self._checkpoint).items()}
        return partial(DeviceRounds, weights, places)


class ModuleEngine(_OnDevices):
    def __init__(
        self, checkpoint: Checkpoint, reference: str, device: str, in_worker: bool
    ) -> None:
        # It stays on the host too, since the weights on a failed GPU cannot be read back.
        self._placed = {CPU: load_module(checkpoint, reference).eval()}
        self.traits = Traits.of(self._placed[CPU])
        if in_worker:
            torch.manual_seed(0)  # it may draw, and seeded runs should repeat
        super().__init__(checkpoint, Placement(device, in_worker))

    def answer(self, model: Model, lp: LpView | None, question: Question) -> dict[str, Floats]:
        def make() -> tuple[StaticGraph, ObservedData]:
            return (static := StaticGraph(model, lp, self._home(model))), ObservedData(static)

        def answer() -> dict[str, Floats]:
            static, observed = self._kept.get(model, lp, make)
            features = static.features_at(question.incumbents, *question.history)
            graph = observed(features, question.progress, question.blocks)
            return self.answers_on(graph, question.outputs)

        return self._retried(answer)

    @torch.no_grad()
    def answers_on(self, graph: HeteroData, names: tuple[str, ...]) -> dict[str, Floats]:
        module = self._module()
        with autocast(module, self._placement.devices[0]):
            ask = Asking(module, graph)
            answers = {name: ask(name).cpu().double().numpy() for name in names}
        for name in (name for name, answer in answers.items() if np.isnan(answer).any()):
            raise InputError(f"{type(module).__name__}.{name} returned NaN")
        return answers

    def _stage(self) -> Forward:
        return module_stage(self._module(), self._placement.devices[0])

    def _module(self) -> nn.Module:
        if (device := self._placement.devices[0]) not in self._placed:
            self._placed[device] = copy.deepcopy(self._placed[CPU]).to(device)
        return self._placed[device]


def module_stage(module: nn.Module, device: torch.device) -> Forward:
    """A module as the function that decoding calls."""

    def stage(graph: Graph, hidden_state: HiddenState | None) -> Output:
        with autocast(module, device):
            ask = Asking(module, as_data(graph), hidden_state)
            logits, state = ask(VALUES)[:, -1], ask.state
        return Output(logits, state and HiddenState(*state))

    return stage
