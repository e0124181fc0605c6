"""Readers that take a whole file through numpy, several times faster than line by line.

They know the layouts that solvers and modelling libraries write. At anything else, right or wrong,
they give up, and the line-by-line readers decide. So those alone define the dialects and messages.
"""

from collections.abc import Callable
from pathlib import Path

from acpgnn.errors import InputError
from acpgnn.io.bulk.words import UnusualError
from acpgnn.model.problem import Problem


def attempt(reader: Callable[[Path], Problem], path: Path) -> Problem | None:
    if not path.is_file():  # a pipe could not be read again
        return None
    try:
        return reader(path)
    except (UnusualError, InputError, MemoryError):
        return None
