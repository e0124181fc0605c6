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
from acpgnn.gnn.checkpoint import OWN_MODULE, SECOND, Architecture, Checkpoint, read_checkpoint
from acpgnn.gnn.decoding import Decoding, decode
from acpgnn.gnn.finishing import finished
from acpgnn.gnn.graph import Graph
from acpgnn.gnn.heads import Heads
from acpgnn.gnn.network import Network, OwnNetwork, as_data, load_network
from acpgnn.gnn.opening import require_its_module
from acpgnn.gnn.operators import STAGES
from acpgnn.gnn.rounds import Memory, Reading
from acpgnn.gnn.torch_arrays import TorchArrays
from acpgnn.gnn.weights import load_weights
from acpgnn.io.resources import DEFAULT_CHECKPOINT
from acpgnn.model.feasibility import check
from acpgnn.search.guidance import Prediction, spans
from acpgnn.search.result import relative_gap
from acpgnn.solvers import load_solver
from acpgnn.training.collect import Split
from acpgnn.training.config import TrainingConfig
from acpgnn.training.dataset import load_labelled
from acpgnn.training.episodes import Episode, Episodes, Lesson, stage_loss
from acpgnn.training.heads import LEAST_GAINING_STEPS, Windows, fit_heads, head_metrics, windows_of

_VALIDATION_BATCH = 20_000  # variables
_DECODED_INSTANCES, _FINISHING_SECONDS = 24, 10.0


_log = logging.getLogger("acpgnn")


class Course(Protocol):
    version: int
    architecture: Architecture
    network: nn.Module
    objective: nn.Module  # the network with its losses, for DistributedDataParallel to wrap
    notes: dict[str, Any]

    def batch(self, step: int, rng: Generator) -> tuple:
        """The arguments of `objective`, which returns the losses, with their total as `loss`."""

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


class StagedCourse:
    version = SECOND

    def __init__(
        self, config: TrainingConfig, data: Split, origin: Checkpoint | None, device: torch.device
    ) -> None:
        self._config, self._device = config, device
        self.architecture = origin.architecture if origin else config.network
        if origin is not None:
            require_its_module(origin, config.module)
            network = load_network(origin, config.module)
        else:
            network = OwnNetwork(config.module) if config.module else Network(self.architecture)
        self.network = network.to(device)
        self.objective: nn.Module = _Objective(self.network)
        self.notes = {OWN_MODULE: config.module.rpartition(":")[2]} if config.module else {}
        # Until there are recordings to fit them to, the heads are the origin's or the shipped ones.
        self._heads = Heads.of(origin or read_checkpoint(DEFAULT_CHECKPOINT))
        self._refits_heads = config.init is not None

        def lessons(paths: list[Path]) -> tuple[list[Lesson], list[Lesson]]:
            loaded = {path: Lesson.of(load_labelled(path)) for path in paths}
            imitated = [each for path, each in loaded.items() if path not in data.recorded_only]
            recorded = [each for each in loaded.values() if each.labelled.recordings]
            return [each for each in imitated if not self._decoding(each).finished], recorded

        self._training, self._recorded = lessons(data.training)
        self._validation, self._recorded_validation = lessons(data.validation)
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

    @torch.no_grad()
    def validate(self) -> dict[str, float]:
        """`start_gap` is how far the decoded solution is from the label."""
        self.network.eval()
        rng, total = np.random.default_rng(0), 0.0
        waiting = [Episode(lesson, rng, self._device) for lesson in self._validation]
        # By the first sizes alone: a surer network leaves smaller, harder models for later stages.
        count = sum(episode.size for episode in waiting)
        while waiting := [episode for episode in waiting if not episode.over]:
            sizes = np.cumsum([episode.size for episode in waiting])
            last = min(int(np.searchsorted(sizes, _VALIDATION_BATCH)), len(waiting) - 1)
            total += sizes[last] * float(stage_loss(self.network, waiting[: last + 1]))
        stride = -(-len(self._validation) // _DECODED_INSTANCES)
        gaps = [self._start_gap(lesson) for lesson in self._validation[::stride]]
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

    def _decoding(self, lesson: Lesson) -> Decoding:
        return Decoding(lesson.model, lesson.labelled.best_lp, TorchArrays(self._device))

    def _read(self, graph: Graph, memory: Memory | None) -> Reading:
        reading: Reading = self.network(as_data(graph), memory)
        return reading

    def _start_gap(self, lesson: Lesson) -> float:
        problem = lesson.labelled.problem
        _, x = decode(self._read, self._decoding(lesson), STAGES)
        with closing(load_solver("highs")) as solver:
            verdict = check(problem, finished(lesson.model, x, solver, _FINISHING_SECONDS))
        label = problem.objective(lesson.labelled.solution)
        worse = (verdict.objective < label) == problem.maximize
        return worse * relative_gap(verdict.objective, label) if verdict.feasible else 1.0

    @torch.no_grad()
    def _windows(self, lessons: Sequence[Lesson]) -> list[Windows]:
        """Each run with and without the prediction and its LP, since the heads also work so."""
        found = []
        for lesson in lessons:
            model, expected = lesson.model, next(decode(self._read, self._decoding(lesson), 0))
            full = Prediction(expected, spans(model.lower, model.upper), lp=lesson.labelled.best_lp)
            for prediction in (full, replace(full, lp=None), None):
                found += [windows_of(model, run, prediction) for run in lesson.labelled.recordings]
        return [windows for windows in found if windows is not None]
