"""The schema of a training run's TOML file."""

from pathlib import Path

from pydantic import Field

from acpgnn.gnn.checkpoint import Architecture
from acpgnn.instances.sources import Source
from acpgnn.io.documents import read_config
from acpgnn.io.resources import find_config
from acpgnn.io.schema import Strict, validated
from acpgnn.io.text import plain_stem
from acpgnn.settings import MipSolverName


class DataEntry(Source):
    """`count` generated instances with seeds from `seed` up, or every model under `path`."""

    seed: int = Field(1000, ge=0)  # clear of the seeds that results are reported on
    count: int = Field(1, ge=1)
    label_seconds: float = Field(2.0, gt=0)
    probe_stages: int = Field(3, ge=0)
    solver: MipSolverName = "highs"


class FitConfig(Strict):
    steps: int = Field(2000, ge=1)
    batch_variables: int = Field(6000, ge=1)  # for each rank
    learning_rate: float = Field(3e-3, gt=0)
    rounds: int = Field(12, ge=1)
    warm_rounds: int = Field(24, ge=0)
    validate_every: int = Field(250, ge=1)
    validation_share: float = Field(0.1, gt=0, lt=1)
    validation_solve_seconds: float = Field(5.0, ge=0)
    seed: int = Field(0, ge=0)


class TrainingConfig(Strict):
    name: str
    data: list[DataEntry] = Field(min_length=1)
    network: Architecture = Architecture()
    fit: FitConfig = FitConfig()
    device: str = "auto"
    init: Path | None = None


def load_config(name: str, models: Path | None = None) -> TrainingConfig:
    """Paths in the file start from its folder. `models` takes the place of its data."""
    path = find_config(name, "train")
    table = {"name": plain_stem(path)} | read_config(path)
    if models is not None:
        own = [e for e in table.get("data", ()) if isinstance(e, dict) and "path" in e]
        table["data"] = [(own[0] if own else {}) | {"path": models.resolve()}]
    config = validated(TrainingConfig, table, str(path))
    data = [e.model_copy(update={"path": e.path and path.parent / e.path}) for e in config.data]
    return config.model_copy(
        update={"data": data, "init": config.init and path.parent / config.init}
    )
