"""A whole training run: collect, fit, try the result, and report."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from acpgnn.gnn.checkpoint import VERSION_1, read_checkpoint
from acpgnn.io.atomic import make_folder
from acpgnn.io.tracking import Tracker
from acpgnn.runtime.memory import keep_freed_memory
from acpgnn.training.collect import collect, split
from acpgnn.training.comparison import compare
from acpgnn.training.config import TrainingConfig
from acpgnn.training.fit import BEST_FILE, fit
from acpgnn.training.ranks import joined, process_group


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
            shown = [name for name in metrics if name.startswith(("train/loss", "validation/"))]
            values = (f"{name} {metrics[name]:.4f}" for name in shown)
            say(f"step {metrics['step']}/{config.fit.steps}  {'  '.join(values)}")

        keep_freed_memory()
        rank.meet("ready")
        with process_group(rank):
            fit(config, data, folder, rank, log)
        if rank.leads:
            announce(folder / BEST_FILE)
            if config.fit.validation_solve_seconds and (
                tracked or config.network_version != VERSION_1
            ):
                device = "auto" if config.device == "auto" else str(rank.device)
                compare(config, data, folder / BEST_FILE, device, run if tracked else None, say)
            run.artifact(folder / BEST_FILE, "policy")
