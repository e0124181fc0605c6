"""What the training loop needs to know of a network, and that for the staged one."""

import logging
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn

from acpgnn.errors import InputError
from acpgnn.gnn.checkpoint import USER_MODULE, VERSION_2, Architecture, Checkpoint, read_checkpoint
from acpgnn.gnn.completion import finished
from acpgnn.gnn.decoding import Decoding, decode
from acpgnn.gnn.heads import Heads
from acpgnn.gnn.load_policy import require_its_module
from acpgnn.gnn.network import Network, UserNetwork, as_forward, load_network
from acpgnn.gnn.operators import STAGES
from acpgnn.gnn.torch_arrays import TorchArrays
from acpgnn.gnn.weights import load_weights
from acpgnn.io.resources import DEFAULT_CHECKPOINT
from acpgnn.model.feasibility import check
from acpgnn.search.reporting.result import relative_gap
from acpgnn.search.state.prediction import Prediction, spans
from acpgnn.solvers import load_solver
from acpgnn.training.collect import Split
from acpgnn.training.config import TrainingConfig
from acpgnn.training.dataset import load_labelled
from acpgnn.training.episodes import Episode, Episodes, Example, stage_loss
from acpgnn.training.heads import (
    LEAST_GAINING_STEPS,
    StepWindows,
    fit_heads,
    head_metrics,
    windows_of,
)

_VALIDATION_BATCH = 20_000  # variables
_DECODED_INSTANCES, _FINISHING_SECONDS = 24, 10.0


_log = logging.getLogger("acpgnn")


class TrainingTask(Protocol):
    version: int
    architecture: Architecture
    network: nn.Module
    objective: nn.Module  # the network with its losses, for DistributedDataParallel to wrap
    notes: dict[str, Any]

    def batch(self, step: int, rng: Generator) -> tuple:
        """The arguments of `objective`, which returns the losses, with their total as `loss`."""

    def size_of(self, batch: tuple) -> int:
        """In variables. It is asked before the batch is used."""

    def validate(self) -> dict[str, float]:
        """On the leading rank only. It has `loss`."""

    def tensors(self) -> dict[str, np.ndarray]: ...

    def finish(self, best: Checkpoint) -> dict[str, float]:
        """Whatever is fitted once, to the best network, which `tensors` then includes."""


class _Objective(nn.Module):
    def __init__(self, network: nn.Module) -> None:
        super().__init__()
        self.network = network

    def forward(self, episodes: Sequence[Episode]) -> dict[str, Tensor]:
        return {"loss": stage_loss(self.network, episodes)}


class StagedTrainingTask:
    version = VERSION_2

    def __init__(
        self, config: TrainingConfig, data: Split, origin: Checkpoint | None, device: torch.device
    ) -> None:
        self._config, self._device = config, device
        self.architecture = origin.architecture if origin else config.network
        if origin is not None:
            require_its_module(origin, config.module)
            network = load_network(origin, config.module)
        else:
            network = UserNetwork(config.module) if config.module else Network(self.architecture)
        self.network = network.to(device)
        self.objective: nn.Module = _Objective(self.network)
        self.notes = {USER_MODULE: config.module.rpartition(":")[2]} if config.module else {}
        # Until there are recordings to fit them to, the heads are the origin's or the shipped ones.
        self._heads = Heads.of(origin or read_checkpoint(DEFAULT_CHECKPOINT))
        self._refits_heads = config.init is not None

        def examples(paths: list[Path]) -> tuple[list[Example], list[Example]]:
            loaded = {path: Example.of(load_labelled(path)) for path in paths}
            imitated = [each for path, each in loaded.items() if path not in data.recorded_only]
            recorded = [each for each in loaded.values() if each.labelled.recordings]
            return [each for each in imitated if not self._decoding(each).finished], recorded

        self._training, self._recorded = examples(data.training)
        self._validation, self._recorded_validation = examples(data.validation)
        if not self._training or not self._validation:
            raise InputError(
                "training needs two instances to imitate, one of them to validate, whose integers "
                "their rows do not already fix"
            )
        self._episodes: Episodes | None = None

    def batch(self, step: int, rng: Generator) -> tuple:
        settings = self._config.fit
        # A run resumes after a validation, so that is where the episodes under way are dropped.
        if self._episodes is None or (step - 1) % settings.validate_every == 0:
            self._episodes = Episodes(self._training, settings.batch_variables, self._device)
        self.network.train()
        return (self._episodes.draw(rng),)

    def size_of(self, batch: tuple) -> int:
        return sum(episode.size for episode in batch[0])

    @torch.no_grad()
    def validate(self) -> dict[str, float]:
        """`start_gap` is how far the decoded solution is from the label."""
        self.network.eval()
        rng, total = np.random.default_rng(0), 0.0
        waiting = [Episode(example, rng, self._device) for example in self._validation]
        # By the first sizes alone: a surer network leaves smaller, harder models for later stages.
        count = sum(episode.size for episode in waiting)
        while waiting := [episode for episode in waiting if not episode.over]:
            sizes = np.cumsum([episode.size for episode in waiting])
            last = min(int(np.searchsorted(sizes, _VALIDATION_BATCH)), len(waiting) - 1)
            total += sizes[last] * float(stage_loss(self.network, waiting[: last + 1]))
        stride = -(-len(self._validation) // _DECODED_INSTANCES)
        gaps = [self._start_gap(example) for example in self._validation[::stride]]
        return {"loss": float(total / max(count, 1)), "start_gap": float(np.mean(gaps))}

    def tensors(self) -> dict[str, np.ndarray]:
        weights = {name: t.cpu().numpy() for name, t in self.network.state_dict().items()}
        return weights | self._heads.tensors()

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

    def _decoding(self, example: Example) -> Decoding:
        return Decoding(example.model, example.labelled.best_lp, TorchArrays(self._device))

    def _start_gap(self, example: Example) -> float:
        problem = example.labelled.problem
        _, x = decode(as_forward(self.network), self._decoding(example), STAGES)
        with closing(load_solver("highs")) as solver:
            verdict = check(problem, finished(example.model, x, solver, _FINISHING_SECONDS))
        label = problem.objective(example.labelled.solution)
        worse = (verdict.objective < label) == problem.maximize
        return worse * relative_gap(verdict.objective, label) if verdict.feasible else 1.0

    @torch.no_grad()
    def _windows(self, examples: Sequence[Example]) -> list[StepWindows]:
        """Each run with and without the prediction and its LP, since the heads also work so."""
        found = []
        for example in examples:
            model, expected = (
                example.model,
                next(decode(as_forward(self.network), self._decoding(example), 0)),
            )
            full = Prediction(
                expected, spans(model.lower, model.upper), lp=example.labelled.best_lp
            )
            for prediction in (full, replace(full, lp=None), None):
                found += [windows_of(model, run, prediction) for run in example.labelled.recordings]
        return [windows for windows in found if windows is not None]
