"""The engine for GPUs, and for a user's own module."""

from collections.abc import Iterator
from itertools import islice

import torch

from acpgnn.gnn.checkpoint import Checkpoint
from acpgnn.gnn.decoding import Decoding, decode
from acpgnn.gnn.devices import CPU, FAULTS, Placement, release_gpu_memory
from acpgnn.gnn.engine import require_host_memory
from acpgnn.gnn.network import as_forward, load_network
from acpgnn.gnn.torch_arrays import TorchArrays
from acpgnn.kernels.model import Model
from acpgnn.model.arrays import Floats
from acpgnn.search.state.prediction import LpView


class TorchEngine:
    def __init__(self, checkpoint: Checkpoint, module: str | None, device: str) -> None:
        self._checkpoint, self._module = checkpoint, module
        self._placement = Placement(device)
        self._network = load_network(checkpoint, module).eval()
        torch.manual_seed(0)  # a user's module may draw, and seeded runs should repeat

    @property
    def device(self) -> str:
        return str(self._placement)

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
        self._network = load_network(self._checkpoint, self._module).eval()
        release_gpu_memory()
        yield from islice(self.decode(model, lp, stages, seconds), given, None)

    @torch.no_grad()
    def _decode(
        self, model: Model, lp: LpView | None, stages: int, seconds: float
    ) -> Iterator[Floats]:
        home = self._placement.devices[0]
        if home == CPU:
            require_host_memory(model, self._checkpoint.architecture)
        network, decoding = self._network.to(home), Decoding(model, lp, TorchArrays(home))

        yield from decode(as_forward(network, self._placement.devices), decoding, stages, seconds)
