"""The settings of one solve."""

import difflib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from acpgnn import plugins
from acpgnn.errors import InputError

Schema = TypeVar("Schema", bound=BaseModel)
SolverName = Literal["highs", "scip", "gurobi"]


@dataclass(frozen=True)
class Method:
    """A choice of parts: each a name, an object, or `module:Class` or `file.py:Class`."""

    start: Any = "constructed"
    partition: Any = "constraints"
    choice: Any = "random"
    k_rule: Any = "paper"


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Tuning(Strict):
    """The settings that define a method."""

    method: str | Method = "auto"
    workers: int | None = Field(None, ge=1, le=1024)
    k: int | None = Field(None, ge=1)
    epsilon: float | None = Field(None, ge=0)
    patience: int | None = Field(None, ge=1)
    step_fraction: float | None = Field(None, gt=0, le=1)
    iterations: int | None = Field(None, ge=0)
    checkpoint: Path | None = None
    device: str = "auto"

    @field_validator("method", mode="before")
    @classmethod
    def _parts(cls, value: Any) -> Any:
        return validated_parts(value) if isinstance(value, dict) else value

    def located(self, folder: Path) -> Self:
        """With its file names looked up from `folder`."""
        method = self.method
        if isinstance(method, Method):
            method = Method(**{k: plugins.relocated(v, folder) for k, v in vars(method).items()})
        checkpoint = self.checkpoint and folder / self.checkpoint
        method = plugins.relocated(method, folder)
        return self.model_copy(update={"method": method, "checkpoint": checkpoint})


class Settings(Tuning):
    time_limit: float = Field(60.0, gt=0)
    solver: SolverName = "highs"
    seed: int = Field(0, ge=0)


def validated_parts(parts: dict[str, Any]) -> Method:
    for key in parts:
        if key not in Method.__dataclass_fields__:
            raise ValueError(f"unknown part {key!r}; a method has start, partition, choice, k_rule")
    return Method(**parts)


def validated(schema: type[Schema], values: dict[str, Any], source: str = "") -> Schema:
    """Build `schema` from `values`, or explain the first thing wrong with them."""
    try:
        return schema.model_validate(values)
    except ValidationError as error:
        problems = error.errors()
        first = next((p for p in problems if p["type"] == "extra_forbidden"), problems[0])
        where = ".".join(str(part) for part in first["loc"])
        if first["type"] == "extra_forbidden":
            message = f"unknown key {where!r}{_suggestion(schema, str(first['loc'][-1]))}"
        else:
            reason = first["msg"].removeprefix("Value error, ")
            message = f"{where}: {reason}" if where else reason
        raise InputError(f"{source}: {message}" if source else message) from error


def _suggestion(schema: type[BaseModel], key: str) -> str:
    described = schema.model_json_schema()
    tables = [described, *described.get("$defs", {}).values()]
    known = {name for table in tables for name in table.get("properties", ())} - {key}
    close = difflib.get_close_matches(key, sorted(known), n=1)
    return f"; did you mean {close[0]!r}?" if close else ""
