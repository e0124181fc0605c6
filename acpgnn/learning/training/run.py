"""A whole training run: collect, fit, try the result, and report."""

import secrets
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from acpgnn.errors import InputError
from acpgnn.io.atomic import make_folder
from acpgnn.io.documents import read_json, write_json
from acpgnn.io.tracking import Tracker
from acpgnn.learning.backends.devices import CPU
from acpgnn.learning.training.collect import Split, collect, expert_file, split
from acpgnn.learning.training.comparison import compare
from acpgnn.learning.training.config import TrainingConfig
from acpgnn.learning.training.curves import Curves
from acpgnn.learning.training.fit import Log, fit
from acpgnn.learning.training.ranks import joined, opened, process_group
from acpgnn.learning.training.resuming import BEST_FILE, last_checkpoint
from acpgnn.learning.training.trial import try_training
from acpgnn.progress import ProgressBar
from acpgnn.runtime import plugins
from acpgnn.runtime.memory import keep_freed_memory

_TRACKING_KIND = "acpgnn-wandb-run"
_CHOICES = {"optimizer", "optimizer_args", "schedule", "schedule_args"}


def train(
    config: TrainingConfig,
    folder: Path,
    dataset: Path,
    *,
    wandb: bool,
    ray_address: str | None,
    say: Callable[[str], None],
    announce: Callable[[Path], None],
) -> None:
    """The first rank announces the best checkpoint, before any wait for W&B."""
    # W&B closes last, so that no other rank waits for its uploads.
    with ExitStack() as tracking, joined(config.device, say) as rank:
        last_checkpoint(config, folder)
        if rank.leads and (
            config.module or config.fit.model_dump(include=_CHOICES, exclude_defaults=True)
        ):
            try_training(config, rank.device != CPU)
        make_folder(folder)
        make_folder(dataset)
        curves = Curves(folder) if rank.leads else None
        rank.meet("tried")
        *earlier, final = config.rounds
        rounds = [*(r for r in earlier if not expert_file(folder, r[1]).exists()), final]

        def labelled(step: int) -> Split:
            if rank.leads:
                collect(config, dataset, ray_address, say, step, folder)
            rank.meet(f"labelled {step}")
            return split(config, dataset, step, folder)

        data = labelled(rounds[0][0])
        rank = opened(rank, config.device)
        settings = config.model_dump(mode="json") | {"ranks": rank.count}
        tracked = wandb and rank.leads
        run_id = _tracking_id(folder) if tracked else None
        run = tracking.enter_context(
            Tracker(tracked, "train", config.name, config.name, settings, folder, run_id)
        )
        run.axis("step", "train/*", "validation/*", "speed/*")
        keep_freed_memory()
        rank.meet("ready")
        with process_group(rank):
            for first, last in rounds:
                data = data if first == rounds[0][0] else labelled(first)
                with ProgressBar("step {}/{}", config.fit.steps if rank.leads else 0, say) as bar:
                    log = _logger(run, curves, bar) if curves else lambda _: None
                    fit(config, data, folder, rank, log, bar, last, run.path)
        if rank.leads:
            announce(folder / BEST_FILE)
            if config.fit.validation_solve_seconds:
                device = "auto" if config.device == "auto" else str(rank.device)
                compare(config, data, folder / BEST_FILE, device, run if tracked else None, say)
            run.artifact(folder / BEST_FILE, plugins.source_files(config.module))


def _logger(run: Tracker, curves: Curves, progress: ProgressBar) -> Log:
    def log(metrics: dict[str, float]) -> None:
        validated = any(name.startswith("validation/") for name in metrics)
        run.log(metrics)
        curves.add(metrics)
        curves.write(plot=validated)
        shown = [name for name in metrics if name.startswith(("train/loss", "validation/"))]
        progress.say("  ".join(f"{name} {metrics[name]:.4f}" for name in shown), validated)

    return log


def _tracking_id(folder: Path) -> str:
    """The same for every start in this folder, so that W&B continues one run."""
    path = folder / "wandb-run.json"
    if not path.exists():
        write_json(path, _TRACKING_KIND, 1, {"id": secrets.token_hex(6)})
    if not isinstance(run_id := read_json(path, _TRACKING_KIND, 1).get("id"), str):
        raise InputError(f"{path} names no W&B run; delete it to begin a new one")
    return run_id
