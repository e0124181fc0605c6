"""Training of a version 2 policy: a network that predicts values, and then its two heads."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch_geometric.data import Batch

from acpgnn.gnn.checkpoint import USER_MODULE, VERSION_2, Checkpoint, read_checkpoint
from acpgnn.gnn.decoding import decode
from acpgnn.gnn.load_policy import require_its_module
from acpgnn.gnn.network import Network, UserNetwork, as_forward
from acpgnn.gnn.weights import load_weights
from acpgnn.legacy.v2.head_training import (
    LEAST_GAINING_STEPS,
    StepWindows,
    fit_heads,
    head_metrics,
    windows_of,
)
from acpgnn.legacy.v2.heads import Heads
from acpgnn.search.state.prediction import Prediction, spans
from acpgnn.training.collect import Split
from acpgnn.training.config import TrainingConfig
from acpgnn.training.dataset import load_labelled
from acpgnn.training.episodes import EpisodeStream, Example
from acpgnn.training.loaders import Loaders
from acpgnn.training.values import ValueTraining

_HEADS = Path(__file__).with_name("heads.safetensors")  # those of the policy of release 0.1
_log = logging.getLogger("acpgnn")


class _Objective(nn.Module):
    def __init__(self, network: nn.Module, values: ValueTraining) -> None:
        super().__init__()
        self.network, self._values = network, values

    def forward(self, batch: Batch, step: int) -> dict[str, Tensor]:
        return {"loss": self._values.loss(batch, step)}


class StagedTrainingTask:
    version = VERSION_2

    def __init__(
        self, config: TrainingConfig, data: Split, origin: Checkpoint | None, device: torch.device
    ) -> None:
        self._device, self.architecture = device, origin.architecture if origin else config.network
        if origin is not None:
            require_its_module(origin, config.module)
        network = UserNetwork(config.module) if config.module else Network(self.architecture, False)
        if origin is not None:
            load_weights(network, origin)
        self.network: nn.Module = network.to(device)
        self.notes = {USER_MODULE: config.module.rpartition(":")[2]} if config.module else {}
        # Until there are recordings to fit them to, the heads are the origin's or the shipped ones.
        self._heads = Heads.of(origin or read_checkpoint(_HEADS))
        self._refits_heads = config.init is not None

        def examples(paths: list[Path]) -> tuple[list[Example], list[Example]]:
            loaded = {path: Example.of(load_labelled(path)) for path in paths}
            imitated = [each for path, each in loaded.items() if path not in data.recorded_only]
            return imitated, [each for each in loaded.values() if each.labelled.recordings]

        training, self._recorded = examples(data.training)
        validation, self._recorded_validation = examples(data.validation)
        self._values = ValueTraining(self.network, training, validation, device)
        self.objective: nn.Module = _Objective(self.network, self._values)
        stream = partial(EpisodeStream, self._values.examples, config.fit.batch_variables)
        self._loaders = Loaders(stream, config, device)

    def batch(self, step: int, rng: Generator) -> tuple:
        self.network.train()
        return self._loaders.batch(step, rng).to(self._device), step

    def after_step(self, step: int) -> None:
        self._loaders.prepare(step, self._values.feedback(step))

    def size_of(self, batch: tuple) -> int:
        return len(batch[0]["variable"].x)

    def validate(self) -> dict[str, float]:
        self.network.eval()
        return self._values.validate()

    def tensors(self) -> dict[str, np.ndarray]:
        weights = {name: t.cpu().numpy() for name, t in self.network.state_dict().items()}
        return weights | self._heads.tensors()

    def close(self) -> None:
        self._loaders.close()

    def finish(self, best: Checkpoint) -> dict[str, float]:
        load_weights(self.network.eval(), best)
        held_out, origin = self._windows(self._recorded_validation), self._heads
        if why := self._why_heads_stay(bool(held_out)):
            _log.warning(
                "the block scores and the k head are not trained, and stay as they were: %s", why
            )
        elif training := self._windows(self._recorded):
            self._heads = fit_heads(training, origin if self._refits_heads else None)
        if held_out and self._refits_heads:  # a few runs can mislead, so each has to prove itself
            new, old = (head_metrics(heads, held_out) for heads in (self._heads, origin))
            worse = [name for name in Heads._fields if new[name] > old[name]]
            self._heads = self._heads._replace(**{name: getattr(origin, name) for name in worse})
            for name in worse:
                _log.warning(
                    "the refitted %s head is worse on held-out runs, and is not kept", name
                )
        return head_metrics(self._heads, held_out) if held_out else {}

    def _why_heads_stay(self, has_held_out: bool) -> str | None:
        runs = [run for each in self._recorded for run in each.labelled.recordings]
        gaining = sum(np.count_nonzero(run.gain) for run in runs)
        if gaining < LEAST_GAINING_STEPS:
            return (
                f"the recorded runs have {gaining} steps with a gain, and {LEAST_GAINING_STEPS} "
                "are needed; raise record_seconds or add instances"
            )
        if self._refits_heads and not has_held_out:
            return "no validation instance has a recorded run to check them on"
        return None

    @torch.no_grad()
    def _windows(self, examples: Sequence[Example]) -> list[StepWindows]:
        """Each run with and without the prediction and its LP, since the heads also work so."""
        found = []
        for example in examples:
            model, expected = (
                example.model,
                next(decode(as_forward(self.network), self._values.decoding(example), 0)),
            )
            full = Prediction(
                expected, spans(model.lower, model.upper), lp=example.labelled.best_lp
            )
            for prediction in (full, replace(full, lp=None), None):
                found += [windows_of(model, run, prediction) for run in example.labelled.recordings]
        return [windows for windows in found if windows is not None]
