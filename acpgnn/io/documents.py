"""Our own versioned TOML and JSON files."""

import hashlib
import json
import tomllib
from pathlib import Path
from typing import Any

from acpgnn.errors import InputError
from acpgnn.io.atomic import write_text
from acpgnn.io.text import read_text

CONFIG_VERSION = 1


def require_version(found: Any, supported: int, source: object) -> None:
    if type(found) is not int or not 1 <= found <= supported:
        raise InputError(
            f"{source} has format version {found!r}, and this acpgnn reads up to {supported}"
        )


def read_config(path: Path) -> dict[str, Any]:
    """A TOML config without its `version` key."""
    table = read_versioned_config(path, CONFIG_VERSION)
    table.pop("version", None)
    return table


def read_versioned_config(path: Path, newest: int) -> dict[str, Any]:
    """Its `version`, if it has one, is checked."""
    try:
        table = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from error
    if not table:
        raise InputError(f"{path} is empty")
    require_version(table.get("version", 1), newest, path)
    return table


def read_json(path: Path, kind: str, version: int) -> dict[str, Any]:
    try:
        document = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is not valid JSON: {error}") from error
    if not isinstance(document, dict) or document.pop("format", None) != kind:
        raise InputError(f"{path} is not an {kind} file")
    require_version(document.pop("version", None), version, path)
    return document


def write_json(path: Path, kind: str, version: int, content: dict[str, Any]) -> None:
    write_text(path, json.dumps({"format": kind, "version": version} | content) + "\n")


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:20]


def file_digest(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
