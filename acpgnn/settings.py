"""The settings of one solve."""

import contextlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_validator

from acpgnn.io.schema import Strict
from acpgnn.runtime import plugins

MipSolverName = Literal["highs", "scip", "gurobi"]
SolverName = Literal[MipSolverName, "cp-sat"]
BlockSolverName = Literal["auto", "tableau", "external", "gpu"]
SolverOptions = dict[str, bool | int | float | str]
_NO_LIMIT = 1e9  # seconds


@dataclass(frozen=True)
class Method:
    """A choice of parts: each a name, an object, or `module:Class` or `file.py:Class`.

    Attributes:
        start: What makes the first solution.
        partition: What splits the model into k blocks.
        choice: What picks the block to solve.
        k_rule: What adapts k.
    """

    start: Any = "constructed"
    partition: Any = "constraints"
    choice: Any = "random"
    k_rule: Any = "paper"


class MethodSettings(Strict):
    """The settings that define a method."""

    method: str | Method = "auto"
    workers: int | None = Field(None, ge=1, le=1024)
    k: int | None = Field(None, ge=1)
    epsilon: float | None = Field(None, ge=0)
    patience: int | None = Field(None, ge=1)
    step_fraction: float | None = Field(None, gt=0, le=1)
    emphasis: Literal["quick", "default"] | None = None  # the solver's settings for a block
    block_solver: BlockSolverName | None = None  # by default as the method has it
    solver_options: SolverOptions | None = None  # the external solver's own, for blocks
    selection: Literal["grow", "sample", "greedy"] | None = None  # by default as the policy has it
    iterations: int | None = Field(None, ge=0)
    gap: float | None = Field(None, ge=0, le=1)
    absolute_gap: float | None = Field(None, ge=0)
    target: float | None = None
    stall: float | None = Field(None, gt=0)
    operators: tuple[Any, ...] | None = None  # the user's: objects, or references to classes
    only_operators: tuple[str, ...] | None = None  # of auto's own, by name or by group
    exclude_operators: tuple[str, ...] | None = None
    checkpoint: Path | None = None
    module: str | None = None  # the class whose weights it holds, if that is the user's own
    device: str = "auto"

    @field_validator("method", mode="before")
    @classmethod
    def _parts(cls, value: Any) -> Any:
        return validated_parts(value) if isinstance(value, dict) else value

    @field_validator("operators", mode="before")
    @classmethod
    def _one_or_more(cls, value: Any) -> Any:
        return value if value is None or isinstance(value, list | tuple) else (value,)

    @field_validator("only_operators", "exclude_operators", mode="before")
    @classmethod
    def _split_at_commas(cls, value: Any) -> Any:
        given = [value] if isinstance(value, str) else value
        if not isinstance(given, list | tuple | set) or not all(isinstance(n, str) for n in given):
            return value
        return tuple(name.strip() for names in given for name in names.split(","))

    def located(self, folder: Path) -> Self:
        """With its file names looked up from `folder`."""
        method = self.method
        if isinstance(method, Method):
            method = Method(**{k: plugins.relocated(v, folder) for k, v in vars(method).items()})
        checkpoint = self.checkpoint and folder / self.checkpoint
        method = plugins.relocated(method, folder)
        module = plugins.relocated(self.module, folder)
        operators = self.operators and tuple(plugins.relocated(o, folder) for o in self.operators)
        update = {
            "method": method,
            "checkpoint": checkpoint,
            "module": module,
            "operators": operators,
        }
        return self.model_copy(update=update)


class Settings(MethodSettings):
    time_limit: float = Field(60.0, gt=0)
    solver: SolverName = "highs"
    seed: int = Field(0, ge=0)
    trace_blocks: bool | None = None

    @field_validator("time_limit", mode="before")
    @classmethod
    def _finite(cls, value: Any) -> Any:
        """Shares of the time limit must be finite, so "no limit" becomes about thirty years."""
        with contextlib.suppress(TypeError, ValueError):
            return _NO_LIMIT if float(value) > _NO_LIMIT else value
        return value


def validated_parts(parts: dict[str, Any]) -> Method:
    for key in parts:
        if key not in Method.__dataclass_fields__:
            raise ValueError(f"unknown part {key!r}; a method has start, partition, choice, k_rule")
    return Method(**parts)
