"""`acpgnn train`, from Python."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from acpgnn.errors import importing_torch, within_system_limits
from acpgnn.io.atomic import make_folder
from acpgnn.io.tracking import require_wandb
from acpgnn.learning.backends.packages import require_packages
from acpgnn.learning.training.collect import collect
from acpgnn.learning.training.config import TrainingConfig, load_config
from acpgnn.runtime.printable import say


def train(
    config: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str],
    *,
    overrides: Mapping[str, Any] | Sequence[str] | None = None,
    dataset: str | os.PathLike[str] | None = None,
    models: str | os.PathLike[str] | None = None,
    init: str | os.PathLike[str] | None = None,
    module: str | None = None,
    device: str | None = None,
    collect_only: bool = False,
    ray: str | None = None,
    wandb: bool = False,
    verbose: bool = True,
) -> Path:
    """Label what the dataset lacks, and fit a policy to it. docs/training.md is the manual.

    Call it under a `__main__` guard: on a GPU it starts loader processes. Under torchrun, every
    rank calls it.

    Args:
        config: A TOML file, a shipped config's name, or a dictionary with the same keys.
        out: The run's folder. Another call with it resumes.
        overrides: Keys of the config to change, as in `{"fit.steps": 100}`, or a list of
            `key=value` as `--set` takes them.
        dataset: Where the labels are kept; by default `dataset` in `out`.
        models: A folder of models, in place of the config's data.
        init: A checkpoint to fine-tune, or `shipped`.
        module: A torch module of your own, as `file.py:Class`.
        device: `auto`, `cpu`, `cuda:0`, or a list with one for each rank.
        collect_only: Label the first round's instances, and stop.
        ray: A Ray cluster's address, or `local`.
        wandb: Log to Weights & Biases.
        verbose: Show the progress on standard error.

    Returns:
        The best checkpoint on the held-out instances; with `collect_only`, the dataset's folder.

    Raises:
        InputError: If the config, the module or an argument cannot be used, or `out` holds
            another run.
        AcpgnnError: If training diverges, or a device or a package is missing or fails.
    """
    flags = {"init": init and os.fspath(init), "module": module, "device": device}
    with within_system_limits("training"):
        settings = load_config(config, None if models is None else Path(models), overrides, **flags)
        labels = Path(out, "dataset") if dataset is None else Path(dataset)
        shown = say if verbose else lambda _: None
        return run_training(
            settings, Path(out), labels, collect_only, ray, wandb, shown, lambda _: None
        )


def run_training(
    config: TrainingConfig,
    out: Path,
    dataset: Path,
    collect_only: bool,
    ray: str | None,
    wandb: bool,
    say: Callable[[str], None],
    announce: Callable[[Path], None],
) -> Path:
    if collect_only:
        make_folder(dataset)
        collect(config, dataset, ray, say)
        return dataset
    require_packages("training")
    if wandb:
        require_wandb()
    with importing_torch():
        from acpgnn.learning.training import run

    run.train(config, out, dataset, wandb=wandb, ray_address=ray, say=say, announce=announce)
    return out / run.BEST_FILE
