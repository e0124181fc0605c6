"""The version 1 network, as the training loop sees it."""

import logging
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import nn

from acpgnn.errors import InputError
from acpgnn.gnn.checkpoint import VERSION_1, Checkpoint
from acpgnn.gnn.weights import load_weights
from acpgnn.legacy.network import Network
from acpgnn.legacy.predictor import load_network
from acpgnn.legacy.training.losses import Losses
from acpgnn.legacy.training.samples import Batcher, load_samples
from acpgnn.legacy.training.validation import fit_k_head, validate
from acpgnn.training.collect import Split
from acpgnn.training.config import TrainingConfig

_LEAST_K_PROBES = 50  # not tuned: with fewer, its fit of 300 steps learns them by heart


class LegacyTrainingTask:
    version = VERSION_1

    def __init__(
        self, config: TrainingConfig, data: Split, origin: Checkpoint | None, device: torch.device
    ) -> None:
        if config.module is not None:
            raise InputError("a module of your own cannot start from a version 1 checkpoint")
        self._settings = config.fit
        self._training, self._validation = map(load_samples, (data.training, data.validation))
        self._batcher = Batcher(self._training, config.fit.batch_variables)
        self._network = (load_network(origin) if origin else Network(config.network)).to(device)
        self._network.k_head.requires_grad_(False)
        self.architecture = self._network.architecture
        self.network: nn.Module = self._network
        self.objective: nn.Module = Losses(self._network)
        self.notes: dict[str, Any] = {}
        self._k_probes = sum(
            int((sample.labels.k_snapshot == sample.snapshot).sum()) for sample in self._training
        )
        # A trained head is kept from too little data. A new one has nothing to lose.
        self._fits_k = self._k_probes >= _LEAST_K_PROBES or config.init is None

    def batch(self, step: int, rng: Generator) -> tuple:
        most = self._settings.warm_rounds
        warm = np.random.default_rng(step).integers(-most, most + 1)  # the same on every rank
        return self._batcher.draw(rng), max(0, int(warm)), self._settings.rounds

    def after_step(self, step: int) -> None:
        """It has no loaders."""

    def close(self) -> None:
        """Nor anything else to end."""

    def size_of(self, batch: tuple) -> int:
        return sum(len(sample.x) for sample in batch[0])

    def validate(self) -> dict[str, float]:
        if self._fits_k:
            fit_k_head(self._network, self._training)
        return validate(self._network, self._validation)

    def tensors(self) -> dict[str, np.ndarray]:
        return {name: t.cpu().numpy() for name, t in self._network.state_dict().items()}

    def finish(self, best: Checkpoint) -> dict[str, float]:
        load_weights(self._network, best)
        if self._k_probes < _LEAST_K_PROBES:
            logging.getLogger("acpgnn").warning(
                "the k head %s: the data has %d probes of k, and %d are needed; raise probe_stages "
                "or add instances",
                "cannot be relied on" if self._fits_k else "is not trained, and stays as it was",
                self._k_probes,
                _LEAST_K_PROBES,
            )
        return {}
