"""A trained network, answering the search's questions."""

import threading
import time
from functools import partial

import numpy as np
import torch

from acpgnn.gnn.checkpoint import Checkpoint
from acpgnn.gnn.devices import FAULTS, Placement, release_gpu_memory
from acpgnn.gnn.weights import load_weights
from acpgnn.kernels.model import Model
from acpgnn.legacy.features import Layout, lay_out
from acpgnn.legacy.graph import build_graph
from acpgnn.legacy.network import GAIN, MARGINAL, PROPOSAL, SECONDS, Network
from acpgnn.legacy.parts import LegacyPrediction
from acpgnn.model.arrays import Floats, Singles
from acpgnn.runtime.memory import available_memory

_LEAST_ROUNDS = 12


def load_network(checkpoint: Checkpoint) -> Network:
    network = Network(checkpoint.architecture)
    load_weights(network, checkpoint)
    return network


class Predictor:
    def __init__(self, checkpoint: Checkpoint, device: str) -> None:
        self._on_host = load_network(checkpoint).requires_grad_(False)
        self._placement = Placement(device)
        self._network = self._on_host
        try:
            if (home := self._placement.devices[0]).type != "cpu":
                self._network = load_network(checkpoint).to(home)
        except FAULTS as error:
            self._placement.fall_back(error)
        self._layout: tuple[Model, Layout] | None = None

    def predict(
        self, model: Model, x: Floats, seconds: float, seed: int, stop: threading.Event
    ) -> LegacyPrediction | None:
        threads = torch.get_num_threads()
        torch.set_num_threads(1)  # the other cores belong to the workers
        try:
            return self._predict(model, x, time.monotonic() + seconds, seed, stop)
        except FAULTS as error:
            self._network = self._on_host
            self._placement.fall_back(error)
        finally:
            torch.set_num_threads(threads)
        release_gpu_memory()
        return self.predict(model, x, seconds, seed, stop)

    def _k_preferences(self, summary: torch.Tensor, history: Singles) -> Floats:
        logits = self._on_host.k_logits(summary, torch.from_numpy(history))
        return logits.softmax(-1).double().numpy()

    @property
    def device(self) -> str:
        return str(self._placement)

    @torch.no_grad()
    def _predict(
        self, model: Model, x: Floats, deadline: float, seed: int, stop: threading.Event
    ) -> LegacyPrediction | None:
        network, home = self._network, self._placement.devices[0]
        shape = network.architecture
        floats = 8 * shape.hidden * len(x) + 4 * shape.message * len(model.row_lower)
        if home.type == "cpu" and 4 * floats + 60 * len(model.row_value) > available_memory():
            raise MemoryError
        if self._layout is None or self._layout[0] is not model:
            self._layout = model, lay_out(model, x)
        layout = self._layout[1]
        graph = build_graph([layout], [x], self._placement.devices)
        noise = torch.randn(len(x), shape.hidden, generator=torch.Generator().manual_seed(seed))
        for done, state in enumerate(network.states(graph, noise.to(home)), 1):  # noqa: B007
            if stop.is_set():
                return None
            if done == shape.rounds or (done >= _LEAST_ROUNDS and time.monotonic() > deadline):
                break
        outputs, position = network.outputs(state).cpu(), torch.from_numpy(layout.position(x))
        exponents = self._on_host.size_exponents
        return LegacyPrediction(
            proposal=layout.proposal(outputs[:, PROPOSAL].numpy()),
            expected=layout.origin + layout.span * torch.sigmoid(outputs[:, MARGINAL]).numpy(),
            span=layout.span,
            gain=outputs[:, GAIN].exp().numpy() * np.float32(layout.cost_unit),
            seconds=outputs[:, SECONDS].exp().numpy(),
            size_exponent=float(exponents[0] - exponents[1]),
            k_preferences=partial(self._k_preferences, network.summary(outputs, position)),
        )
