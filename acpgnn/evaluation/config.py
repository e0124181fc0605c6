"""The schema of an experiment's TOML file."""

from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from acpgnn.instances.sources import Source
from acpgnn.io.documents import read_config
from acpgnn.io.resources import find_config
from acpgnn.io.schema import Strict, validated
from acpgnn.io.text import plain_stem
from acpgnn.settings import Method, MethodSettings, SolverName


class InstanceEntry(Source):
    time_limit: float | None = Field(None, gt=0)
    best_known: float | Path | None = None


class MethodEntry(MethodSettings):
    name: str
    cores: int | None = Field(None, ge=1)
    solver: SolverName | None = None

    @model_validator(mode="before")
    @classmethod
    def _shorthand(cls, entry: Any) -> Any:
        """Accept a bare name, and parts written beside the other keys."""
        if not isinstance(entry, dict):
            return {"name": str(entry).rpartition(":")[2], "method": entry}
        parts = {key: entry[key] for key in asdict(Method()) if key in entry}
        entry = {key: value for key, value in entry.items() if key not in parts}
        if parts and "method" in entry:
            raise ValueError("give a method or its parts, not both")
        method = parts or entry.get("method", entry.get("name"))
        return {"name": method if isinstance(method, str) else None, "method": method} | entry


class ExperimentConfig(Strict):
    name: str
    instances: list[InstanceEntry] = Field(min_length=1)
    methods: list[MethodEntry] = Field(min_length=1)
    solvers: list[SolverName] = Field(["highs"], min_length=1)
    seeds: list[int] = Field([0], min_length=1)
    time_limit: float = Field(60.0, gt=0)
    cores: int = Field(1, ge=1)
    baseline: str | None = None
    paper: bool = False
    best_known: Path | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        labels = [(method.name, method.solver) for method in self.methods]
        if len(set(labels)) < len(labels):
            raise ValueError("two methods have the same name")
        if self.baseline is not None and self.baseline not in [name for name, _ in labels]:
            raise ValueError(f"the baseline {self.baseline!r} is not one of the methods")
        return self


def load_config(name: str, models: Path | None = None) -> ExperimentConfig:
    """Paths in the file start from its folder. `models` takes the place of its instances."""
    path = find_config(name, "eval")
    table = {"name": plain_stem(path)} | read_config(path)
    if models is not None:
        table["instances"] = [{"path": models.resolve()}]
    config = validated(ExperimentConfig, table, str(path))

    def located(entry: Any, *keys: str) -> Any:
        paths = {key: getattr(entry, key) for key in keys}
        update = {key: path.parent / p for key, p in paths.items() if isinstance(p, Path)}
        return entry.model_copy(update=update)

    update = {
        "instances": [located(entry, "path", "best_known") for entry in config.instances],
        "methods": [method.located(path.parent) for method in config.methods],
    }
    result: ExperimentConfig = located(config, "best_known").model_copy(update=update)
    return result
