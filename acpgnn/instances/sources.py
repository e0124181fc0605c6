"""Where instances come from, for evaluation and training: a generator or the user's files."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from acpgnn.errors import InputError
from acpgnn.instances import FAMILIES, generate
from acpgnn.io import MODEL_SUFFIXES, read
from acpgnn.io.schema import Strict
from acpgnn.io.text import format_suffix
from acpgnn.model.problem import Problem


class Source(Strict):
    family: str | None = None
    scale: Literal["small", "medium", "large"] = "small"
    size: int | None = Field(None, ge=10)
    seed: int = Field(0, ge=0)
    path: Path | None = None

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if (self.family is None) == (self.path is None):
            raise ValueError("give either a family or a path")
        if self.family not in (None, *FAMILIES):
            raise ValueError(f"unknown family {self.family!r}; choose from {', '.join(FAMILIES)}")
        return self

    def load(self) -> Problem:
        if self.path is not None:
            return read(self.path)
        return generate(str(self.family), self.scale, seed=self.seed, size=self.size)


def model_files(path: Path) -> list[Path]:
    """The file itself, or the models in a folder."""
    if path.is_file():
        return [path]
    if not path.is_dir():
        raise InputError(f"there is no file or folder {path}")
    files = sorted(
        file
        for file in path.iterdir()
        if format_suffix(file) in MODEL_SUFFIXES and not file.name.startswith(".")
    )
    if not files:
        raise InputError(f"{path} holds no MPS, LP, CIP or .npz model")
    return files
