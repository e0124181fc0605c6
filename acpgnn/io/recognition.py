"""Recognise a file's kind, so that a named output replaces only a file of its own kind."""

import contextlib
import re
import tomllib
import zipfile
from itertools import islice
from pathlib import Path
from typing import Literal

import numpy as np

from acpgnn.errors import InputError
from acpgnn.io.solution import read_given_values
from acpgnn.io.text import read_lines
from acpgnn.model.problem import Problem

Kind = Literal["model", "solution", "trace", "plot", "log"]

_HEAD_LINES = 500
# By the start of the text. The first that matches counts.
_TEXTS = {
    "solution": r"\A\s*(=obj= |=infeas=|objective value:|solution status:|Model status\n"
    r"|# (Objective value|Solution for model)|Columns\n\s*Index |[A-Za-z ()-]+ - objective value )",
    "trace": r'\Aiteration,time,objective,k,|\A\{"format": "acpgnn-trace"',
    "log": r"\A\s*(model:  |Welcome to the CBC|Running HiGHS|SCIP version|Gurobi .* logging)",
    "model": r"(?im)^ROWS\s*$|^OBJECTIVE\n\s*Sense\b|^\s*(subject to|such that|s\.t\.|st)\s*$"
    r"|\A(\s*\\.*\n)*\s*(min|max)(imi[sz]e|imum)?(\s*$|\s+\S*:|\s.*[-+].*)",
}
# A document that merely includes a matplotlib figure has another beginning.
_PLOT = re.compile(
    rb"\x89PNG.{0,200}Software\0Matplotlib|%PDF-1\.4\n%\xac\xdc \xab\xba"
    rb"|<\?xml.{0,1500}<dc:title>Matplotlib",
    re.DOTALL,
)


def require_replaceable(path: Path, kind: Kind, problem: Problem | None = None) -> None:
    """Raise `InputError` unless `path` is absent, empty, or a file of this kind.

    A solution without a heading is known by its names, which must be those of `problem`.
    """
    if not path.is_file() or not path.stat().st_size or (found := kind_of(path)) == kind:
        return
    if found is None and kind == "log" and path.suffix == ".log":
        return
    if found is None and problem is not None and _holds_values(path, problem):
        return
    what = found or f"file that is no {kind}"
    raise InputError(f"cannot write {path}: it would overwrite a {what}; choose another name")


def kind_of(path: Path) -> str | None:
    """What the file holds, judged by its content. None if that is not known."""
    head, start = "", b""
    with contextlib.suppress(InputError, OSError):
        with path.open("rb") as stream:
            start = stream.read(2048)
        head = "\n".join(islice(read_lines(path), _HEAD_LINES))
    if _PLOT.match(start):
        return "plot"
    if start.startswith(b"PK\x03\x04"):
        return "model" if _is_model_archive(path) else "dataset or other archive"
    if start[5:10] == b'\0\0\0{"':  # the length of a JSON header, and its beginning
        return "checkpoint"
    for kind, pattern in _TEXTS.items():
        if re.search(pattern, head):
            return kind
    with contextlib.suppress(tomllib.TOMLDecodeError):
        return "config" if tomllib.loads(head) else None
    return None


def _is_model_archive(path: Path) -> bool:
    damage = contextlib.suppress(zipfile.BadZipFile, OSError, KeyError, ValueError)
    with damage, np.load(path, allow_pickle=False) as arrays:
        return str(arrays["format"]) == "acpgnn-model"
    return False


def _holds_values(path: Path, problem: Problem) -> bool:
    try:
        read_given_values(problem, path, quiet=True)
    except InputError:
        return False
    return True
