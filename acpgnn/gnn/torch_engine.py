"""The engine for GPUs, and for a user's own module."""

import contextlib
from collections.abc import Iterator
from itertools import islice

import torch

from acpgnn.gnn.checkpoint import Checkpoint
from acpgnn.gnn.decoding import Decoding, decode
from acpgnn.gnn.devices import CPU, FAULTS, give_up, is_out_of_memory, parse_devices
from acpgnn.gnn.engine import require_host_memory
from acpgnn.gnn.graph import Graph
from acpgnn.gnn.network import as_data, load_network
from acpgnn.gnn.rounds import Memory, Reading
from acpgnn.gnn.torch_arrays import TorchArrays
from acpgnn.kernels.model import Model
from acpgnn.model.arrays import Floats
from acpgnn.search.guidance import LpView


class TorchEngine:
    def __init__(self, checkpoint: Checkpoint, module: str | None, device: str) -> None:
        self._checkpoint, self._module, self._named = checkpoint, module, device != "auto"
        self._devices = parse_devices(device)
        self._network = load_network(checkpoint, module).eval()
        torch.manual_seed(0)  # a user's module may draw, and seeded runs should repeat

    @property
    def device(self) -> str:
        return ",".join(dict.fromkeys(map(str, self._devices)))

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
            cards = ",".join(str(device) for device in self._devices if device != CPU)
            if not cards:
                raise MemoryError if is_out_of_memory(error) else error  # noqa: B904
            give_up(cards, error, self._named, "the GNN")
        self._devices, self._network = [CPU], load_network(self._checkpoint, self._module).eval()
        with contextlib.suppress(*FAULTS):  # only now does no traceback hold its tensors
            torch.cuda.empty_cache()
        yield from islice(self.decode(model, lp, stages, seconds), given, None)

    @torch.no_grad()
    def _decode(
        self, model: Model, lp: LpView | None, stages: int, seconds: float
    ) -> Iterator[Floats]:
        home = self._devices[0]
        if home == CPU:
            require_host_memory(model, self._checkpoint.architecture)
        network, decoding = self._network.to(home), Decoding(model, lp, TorchArrays(home))

        def read(graph: Graph, memory: Memory | None) -> Reading:
            reading: Reading = network(as_data(graph), memory, self._devices)
            return reading

        yield from decode(read, decoding, stages, seconds)
