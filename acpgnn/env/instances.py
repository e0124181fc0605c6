"""Where an environment's instances come from."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from numpy.random import Generator

from acpgnn.errors import InputError
from acpgnn.instances import generate
from acpgnn.instances.sources import model_files
from acpgnn.io import read
from acpgnn.model.problem import Problem
from acpgnn.names import FAMILIES

_FIRST_SEED = 1000  # clear of the seeds that results are reported on
_SMALL_SIZE = 500


def instance_source(given: Any, size: int | None) -> Callable[[Generator], Problem]:
    """A function that draws an instance from what the user gave."""
    if isinstance(given, str) and given in FAMILIES:
        size = _SMALL_SIZE if size is None else size
        return lambda rng: generate(given, seed=int(rng.integers(_FIRST_SEED, 2**31)), size=size)
    if size is not None:
        raise InputError(f"size is for a generated family: {', '.join(FAMILIES)}")
    if callable(given):
        return lambda rng: as_instance(given(rng))
    if isinstance(given, str) and not os.path.exists(given):
        raise InputError(f"{given!r} is no file or folder, nor a family: {', '.join(FAMILIES)}")
    if isinstance(given, str | os.PathLike):
        given = model_files(Path(given))
    choices = list(given) if isinstance(given, Sequence) else [given]
    if not choices:
        raise InputError("the list of instances is empty")
    if len(choices) == 1:  # read once, so that its LP and its graph are made once too
        choices = [as_instance(choices[0])]
    return lambda rng: as_instance(choices[rng.integers(len(choices))])


def as_instance(given: Any) -> Problem:
    if isinstance(given, str | os.PathLike):
        return read(given)
    if not isinstance(given, Problem):
        raise InputError(f"an instance is a Problem or a file's path, not {type(given).__name__}")
    return given
