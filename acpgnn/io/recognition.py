"""Recognise files that a solution or a trace must not take the place of."""

import contextlib
import re
import tomllib
from itertools import islice
from pathlib import Path

from acpgnn.errors import InputError
from acpgnn.io.text import format_suffix, read_lines

_BY_SUFFIX = {
    ".mps": "model",
    ".lp": "model",
    ".cip": "model",
    ".npz": "model or dataset",
    ".safetensors": "checkpoint",
    ".toml": "config",
}
_HEAD_LINES = 500
_OUR_OUTPUT = re.compile(r'=obj= |iteration,time,|\{"format": "acpgnn-trace"')
_MODEL = re.compile(
    r"^ROWS\s*$|^OBJECTIVE\n\s*Sense\b|\A(\s*\\.*\n)*\s*(mini|maxi)(mi[sz]e|mum)\b(?!\s+\S+\s*$)"
    r"|^\s*(subject to|such that|s\.t\.|st)\s*$",
    re.IGNORECASE | re.MULTILINE,
)


def require_replaceable(path: Path) -> None:
    if path.is_file() and path.stat().st_size and (kind := _kind(path)):
        raise InputError(f"cannot write {path}: it would overwrite a {kind}; choose another name")


def _kind(path: Path) -> str | None:
    """By the name or by the content, since either may be all that a slip leaves intact."""
    head, start = "", b""
    with contextlib.suppress(InputError, OSError):
        with path.open("rb") as stream:
            start = stream.read(64)
        head = "\n".join(islice(read_lines(path), _HEAD_LINES))
    if _OUR_OUTPUT.match(head):
        return None
    if kind := _BY_SUFFIX.get(format_suffix(path)):
        return kind
    if start.startswith(b"PK\x03\x04"):
        return "model or other archive"
    if start[5:10] == b'\0\0\0{"':  # the length of a JSON header, and its beginning
        return "checkpoint"
    if _MODEL.search(head):
        return "model"
    with contextlib.suppress(tomllib.TOMLDecodeError):
        return "config" if tomllib.loads(head) else None
    return None
