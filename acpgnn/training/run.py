"""A whole training run: collect, fit, try the result, and report."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from acpgnn.gnn.checkpoint import read_checkpoint
from acpgnn.io.atomic import make_folder
from acpgnn.io.tracking import Tracker
from acpgnn.solving import solve
from acpgnn.training.collect import Split, collect, split
from acpgnn.training.config import TrainingConfig
from acpgnn.training.dataset import load_labels
from acpgnn.training.fit import BEST_FILE, fit
from acpgnn.training.ranks import joined, process_group

_VALIDATION_SOLVES = 3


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
        make_folder(folder)
        make_folder(dataset)
        if config.init is not None:
            read_checkpoint(config.init)
        if rank.leads:
            collect(config, dataset, ray_address, say)
        rank.meet("labelled")
        data = split(config, dataset)
        settings = config.model_dump(mode="json") | {"ranks": rank.count}
        tracked = wandb and rank.leads
        tracker = Tracker(tracked, "train", config.name, config.name, settings, folder)
        run = tracking.enter_context(tracker)
        run.axis("step", "train/*", "validation/*")

        def log(metrics: dict[str, float]) -> None:
            run.log(metrics)
            shown = [name for name in metrics if name.startswith("validation/")]
            values = (f"{name} {metrics[name]:.4f}" for name in ["train/loss", *shown])
            say(f"step {metrics['step']}/{config.fit.steps}  {'  '.join(values)}")

        rank.meet("ready")
        with process_group(rank):
            fit(config, data, folder, rank, log)
        if rank.leads:
            announce(folder / BEST_FILE)
        if tracked:
            device = "auto" if config.device == "auto" else str(rank.device)
            _validation_solves(config, data, folder / BEST_FILE, device, run)
            run.artifact(folder / BEST_FILE, "policy")


def _validation_solves(
    config: TrainingConfig, data: Split, checkpoint: Path, device: str, run: Tracker
) -> None:
    seconds = config.fit.validation_solve_seconds
    stride = max(1, len(data.validation) // _VALIDATION_SOLVES)
    paths = data.validation[::stride][:_VALIDATION_SOLVES] if seconds else []
    for number, path in enumerate(paths):
        problem, _ = load_labels(path)
        result = solve(problem, seconds, method="acp-gnn", checkpoint=checkpoint, device=device)
        axis, value = f"solve_{number}/seconds", f"solve_{number}/objective"
        run.axis(axis, value)
        for time, objective in result.history:
            run.log({axis: time, value: objective})
