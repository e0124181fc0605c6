"""Models and solutions as files."""

import os
from pathlib import Path

from acpgnn.errors import InputError
from acpgnn.io import bulk
from acpgnn.io.bulk import lp as bulk_lp
from acpgnn.io.bulk import mps as bulk_mps
from acpgnn.io.lp_reader import read_lp
from acpgnn.io.mps_reader import read_mps
from acpgnn.io.npz import read_npz, write_npz
from acpgnn.io.solution import read_solution, write_solution
from acpgnn.io.text import format_suffix
from acpgnn.io.writers import write_lp, write_mps
from acpgnn.model.problem import Problem

__all__ = ["MODEL_SUFFIXES", "model_format", "read", "read_solution", "write", "write_solution"]

_FORMATS = {
    ".mps": (read_mps, write_mps),
    ".lp": (read_lp, write_lp),
    ".npz": (read_npz, write_npz),
}
_BULK_READERS = {".mps": bulk_mps.read, ".lp": bulk_lp.read}
MODEL_SUFFIXES = tuple(_FORMATS)


def model_format(path: Path) -> str:
    suffix = format_suffix(path)
    if suffix not in _FORMATS or (suffix == ".npz" and path.suffix.lower() != ".npz"):
        raise InputError(
            f"{path}: a model's name must end in .npz, or in .mps or .lp "
            "with an optional .gz, .bz2 or .xz"
        )
    return suffix


def read(path: str | os.PathLike[str]) -> Problem:
    """Read an MPS, LP or `.npz` model. MPS and LP files may be compressed."""
    file = Path(path)
    if not os.path.exists(file) or os.path.isdir(file):
        raise InputError(f"cannot read {file}: there is no such file")
    suffix = model_format(file)
    if suffix in _BULK_READERS and (problem := bulk.attempt(_BULK_READERS[suffix], file)):
        return problem
    try:
        return _FORMATS[suffix][0](file)
    except MemoryError as error:
        raise InputError(f"{file} does not fit in memory") from error


def write(problem: Problem, path: str | os.PathLike[str]) -> None:
    """Write a model atomically, in the format that the name ends in."""
    file = Path(path)
    _FORMATS[model_format(file)][1](problem, file)
