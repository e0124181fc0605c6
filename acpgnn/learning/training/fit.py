"""The training loop: resumable, on one device or several ranks."""

import math
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from acpgnn.errors import AcpgnnError, DeviceError, InputError, described
from acpgnn.learning.backends.devices import (
    CPU,
    FAULTS,
    give_up,
    is_device_fault,
    is_out_of_memory,
    lost,
)
from acpgnn.learning.model import checkpoint as notes
from acpgnn.learning.model.checkpoint import Checkpoint, write_checkpoint
from acpgnn.learning.model.modules import arrays_of, autocast, build_module, load_weights
from acpgnn.learning.model.policy import Policy
from acpgnn.learning.training import resuming
from acpgnn.learning.training.collect import Split, expert_file
from acpgnn.learning.training.config import TrainingConfig
from acpgnn.learning.training.held_out import is_level, search_gaps
from acpgnn.learning.training.optimization import Optimization
from acpgnn.learning.training.ranks import Rank
from acpgnn.learning.training.resuming import BEST_FILE, LAST_FILE
from acpgnn.learning.training.task import Task
from acpgnn.learning.training.throughput import Throughput
from acpgnn.legacy.checkpoints import FIRST_POLICY, open_checkpoint
from acpgnn.progress import ProgressBar

_LOG_EVERY = 25
_MOST_SKIPPED = 20  # steps in a row whose gradient is not finite

Log = Callable[[dict[str, float]], None]


def fit(
    config: TrainingConfig,
    data: Split,
    folder: Path,
    rank: Rank,
    log: Log,
    progress: ProgressBar | None = None,
    until: int | None = None,
    tracked_run: str | None = None,
) -> None:
    """Train to the end, or `until` a later round begins, on the data that there is by then.

    Only the leading rank calls `log`, with each few steps' metrics.
    """
    trainer = None
    try:
        trainer = Trainer(config, data, folder, rank, tracked_run)
        with closing(trainer):
            trainer.run(log, progress, until or config.fit.steps)
        return
    except FAULTS as error:
        # A smaller batch is the better cure once steps have begun: the CPU would take days.
        if is_out_of_memory(error) and trainer is not None:
            raise AcpgnnError(
                f"{rank.device} is out of memory: lower fit.batch_variables and run again to resume"
            ) from error
        if rank.device == CPU or not is_device_fault(error):
            raise
        if config.device != "auto" or rank.count > 1:  # one rank cannot move without the others
            raise DeviceError(
                f"device {rank.device} failed in training ({described(error)}); "
                "run again to resume, with --device cpu if it fails again"
            ) from error
        if not is_out_of_memory(error):
            raise lost(rank.device, error, "training") from error
        give_up(rank.device, error, False, "training")
    fit(config, data, folder, replace(rank, device=CPU), log, progress, until, tracked_run)


class Trainer:
    def __init__(
        self,
        config: TrainingConfig,
        data: Split,
        folder: Path,
        rank: Rank,
        tracked_run: str | None = None,
    ) -> None:
        self._config, self._data, self._folder, self._rank = config, data, folder, rank
        torch.manual_seed(config.fit.seed)
        if (last := resuming.last_checkpoint(config, folder)) is not None:
            resuming.check_resumption(config, data, last, folder, rank.leads)
        origin = last or (open_checkpoint(config.init) if config.init else None)
        self._architecture = origin.architecture if origin else config.network
        # A run of version 1 goes on with the network that it began with.
        first = origin is not None and origin.notes.get(notes.USER_MODULE) == FIRST_POLICY
        self._reference = FIRST_POLICY if first else config.module
        self._arguments = self._architecture.model_dump() if first else config.module_args
        self._module = self._built(origin).to(rank.device)
        self.task = Task(self._module, config, data, rank.device)
        self._speed = Throughput(rank.device, rank.count)
        self._mixed = config.fit.precision == "bfloat16" or (
            config.fit.precision == "auto" and rank.device.type == "cuda"
        )
        if any(map(nn.parameter.is_lazy, self._module.parameters())):
            self._validated()  # a lazy layer makes its weights when it is first called
        self._optimization = Optimization(self._module, config.fit)
        self._notes: dict[str, Any] = {"step": 0, "seconds": 0.0, "best_loss": None}
        self._notes |= (last.notes if last else {}) | self._description(origin, tracked_run)
        self._kept = {  # an earlier version's heads serve for as long as ours get no labels
            name: tensor
            for name, tensor in (origin.tensors if origin else {}).items()
            if name.startswith("heads.") and not self.task.sees_search
        }
        self._skipped = 0
        if last is not None:
            self._optimization.resume(last)

    def close(self) -> None:
        self.task.close()

    def run(self, log: Log, progress: ProgressBar | None, until: int) -> None:
        config, rank, done = self._config, self._rank, self._notes["step"]
        if rank.leads:
            self.task.check_labels(
                any(e.record_seconds or e.search_seconds or e.episodes for e in config.data)
            )
        rank.meet(f"loaded {until}")
        if done in (first for first, _ in config.rounds) or not (self._folder / BEST_FILE).exists():
            self._notes["best_loss"] = None  # a round brings validation data of its own
        losses_of = rank.wrap(self.task, bool(self._reference) or not self.task.uses_every_output)
        began, figures = time.monotonic() - self._notes["seconds"], defaultdict(list)
        if progress is not None:
            progress.begin_at(done)
        self._speed.restart()
        for step in range(done + 1, until + 1):
            for name, value in self.step(step, losses_of).items():
                figures[name].append(value)
            if progress is not None:
                progress.update(step)
            validating = step % config.fit.validate_every == 0 or step == until
            if self._skipped >= min(_MOST_SKIPPED, step if validating else math.inf):
                raise self._diverged(step, "its gradient is")
            if not validating and step % _LOG_EVERY:
                continue
            if rank.leads:
                metrics = {f"train/{name}": _finite_mean(each) for name, each in figures.items()}
                metrics["train/learning_rate"] = float(figures["learning_rate"][-1])
                metrics |= {f"speed/{name}": value for name, value in self._speed.metrics().items()}
                if validating:
                    run = resuming.identity(config, self._data, step)
                    self._notes.update(step=step, seconds=time.monotonic() - began, run=run)
                    metrics |= {f"validation/{k}": v for k, v in self._validate_and_save().items()}
                log({"step": step} | metrics)
            if validating:
                rank.meet(f"validated {step}")
                self._optimization.validated(self._last_loss)
            figures.clear()
            self._speed.restart()
        if rank.leads and until < config.fit.steps:
            self._save(expert_file(Path(), until).name, self._notes)
        elif rank.leads and not (self._folder / BEST_FILE).exists():
            self._validate_and_save()

    def step(self, step: int, losses_of: nn.Module) -> dict[str, Any]:
        """Returns its figures as tensors, since reading one makes the host wait for the GPU."""
        rank, began = self._rank, time.monotonic()
        # Seeded by step, so that a resumed run sees the batches it would have seen.
        rng = np.random.default_rng([self._config.fit.seed, step, rank.number])
        torch.manual_seed(int(rng.integers(2**31)))  # the GPUs' generators too
        batches = self.task.batch(step, rng)
        self._speed.add(batches.variables, time.monotonic() - began)
        with autocast(self._module, rank.device, self._mixed):
            losses = losses_of(*batches, step)
        if not losses["loss"].requires_grad:
            raise InputError("the loss does not depend on any weight of the module")
        figures, made = self._optimization.descend(
            losses["loss"], lambda: self.task.after_step(step)
        )
        self._skipped = 0 if made else self._skipped + 1
        return {name: loss.detach() for name, loss in losses.items()} | figures

    def _built(self, origin: Checkpoint | None) -> nn.Module:
        module = (
            build_module(self._reference, self._arguments, self._config.by_forward)
            if self._reference
            else Policy(**self._architecture.model_dump())
        )
        if origin is not None:
            load_weights(module, origin)
        return module.float() if self._config.fit.precision == "float32" else module

    def _description(self, origin: Checkpoint | None, tracked_run: str | None) -> dict[str, Any]:
        config, data, reference = self._config, self._data, self._reference
        has_seen_search = self.task.sees_search or (origin is not None and not origin.values_only)
        description = {
            "config": config.name,
            "labels": "solver-made",
            "instances": [len(data.training), len(data.validation)],
            "episodes": [len(data.training_episodes), len(data.validation_episodes)],
            "blocks": self.task.records.solved,
            "settings": resuming.recorded_settings(config),
            notes.VALUES_ONLY: not has_seen_search,
        }
        if reference is not None:
            name = reference if reference == FIRST_POLICY else reference.rpartition(":")[2]
            description |= {notes.USER_MODULE: name, notes.MODULE_ARGS: self._arguments}
            description[notes.BY_FORWARD] = config.by_forward
        return description | ({notes.TRAINING_RUN: tracked_run} if tracked_run else {})

    def _validated(self) -> dict[str, float]:
        with autocast(self._module, self._rank.device):
            return self.task.validate()

    def _validate_and_save(self) -> dict[str, float]:
        metrics, best = self._validated(), self._notes["best_loss"]
        if not math.isfinite(metrics["loss"]):
            raise self._diverged(self._notes["step"], "its validation loss is")
        self._notes["losses"] = [*self._notes.get("losses", ()), metrics["loss"]]
        gaps: list[float] = []
        if self._reference is None and self.task.sees_search:
            weights = arrays_of(self._module.state_dict())
            present = Checkpoint(self._folder, notes.VERSION, self._architecture, weights, {})
            gaps = search_gaps(present, self._data.validation_episodes)
            metrics["search_gap"] = float(np.mean(gaps))
        merit = metrics.get("search_gap", metrics["loss"])
        moments, state = self._optimization.state()
        if not (self._folder / LAST_FILE).exists():  # a policy without it would not be resumed
            self._save(LAST_FILE, self._notes | state, moments)
        if best is None or merit < best:
            self._notes |= {"best_loss": merit, "best_gaps": gaps}
        # Between searches that end level, the weights that have trained longer are the safer.
        if merit == self._notes["best_loss"] or is_level(gaps, self._notes.get("best_gaps", ())):
            self._save(BEST_FILE, self._notes | {"validation": metrics})
        self._save(LAST_FILE, self._notes | state, moments)
        return metrics

    def _last_loss(self) -> float:
        """From the file, since only the leading rank validates."""
        return float(open_checkpoint(self._folder / LAST_FILE).notes["losses"][-1])

    def _save(self, file: str, written: dict[str, Any], moments: dict | None = None) -> None:
        tensors = arrays_of(self._module.state_dict() | (moments or {})) | self._kept
        if not all(np.isfinite(tensor).all() for tensor in tensors.values()):
            raise self._diverged(self._notes["step"], "a weight is")
        write_checkpoint(self._folder / file, self._architecture, tensors, written)

    def _diverged(self, step: int, what: str) -> AcpgnnError:
        return AcpgnnError(
            f"training diverged by step {step}: {what} NaN or infinite. Any checkpoint in "
            f"{self._folder} is from before; lower fit.learning_rate, or check your loss"
        )


def _finite_mean(values: list[Any]) -> float:
    """Over the steps since the last point, since one batch says little."""
    finite = [value for value in map(float, values) if math.isfinite(value)]
    return float(np.mean(finite)) if finite else math.nan
