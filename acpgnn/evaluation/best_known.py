"""Best known values, from MIPLIB's `.solu` format or a CSV file."""

import csv
from pathlib import Path

from acpgnn.errors import InputError
from acpgnn.io import MODEL_SUFFIXES
from acpgnn.io.text import format_suffix, line_error, parse_number, plain_stem, read_lines
from acpgnn.model.tolerance import INFINITY

_VALUE_HEADINGS = ("best_known", "best", "objective", "value", "expected")
_NO_VALUE = ("", "infeasible", "unbounded", "unknown", "unsupported", "none")


def read_best_known(path: Path) -> dict[str, float]:
    """Values by instance name, without the file's extensions."""
    lines = [
        (number, line)
        for number, line in enumerate(read_lines(path), 1)
        if line.strip(" \t,;") and not line.lstrip().startswith("#")
    ]
    if not lines:
        raise InputError(f"{path} is empty")
    entries = _solu(path, lines) if format_suffix(path) == ".solu" else _csv(path, lines)
    values = {}
    for number, name, text in entries:
        file = Path(name.strip())
        if text.strip().lower() not in _NO_VALUE:
            try:
                stem = plain_stem(file) if format_suffix(file) in MODEL_SUFFIXES else name.strip()
                values[stem] = parse_number(text.strip())
                if abs(values[stem]) >= INFINITY:
                    raise ValueError("the value is infinite; write `unknown`, or leave it out")
            except ValueError as error:
                raise line_error(path, number, str(error)) from error
    if not entries:
        raise InputError(f"{path} has no values")
    return values


def solution_file_in(folder: Path) -> Path | None:
    files = [file for file in sorted(folder.glob("[!.]*")) if format_suffix(file) == ".solu"]
    if len(files) > 1:
        raise InputError(f"{folder} holds several .solu files; name one with --best-known")
    return files[0] if files else None


def _solu(path: Path, lines: list[tuple[int, str]]) -> list[tuple[int, str, str]]:
    entries = []
    for number, line in lines:
        tag, *rest = line.split()
        if not tag.startswith("=") or (tag in ("=opt=", "=best=") and len(rest) < 2):
            raise line_error(path, number, "expected '=opt= NAME VALUE' or '=best= NAME VALUE'")
        if tag in ("=opt=", "=best="):
            entries.append((number, " ".join(rest[:-1]), rest[-1]))
    return entries


def _csv(path: Path, lines: list[tuple[int, str]]) -> list[tuple[int, str, str]]:
    delimiter = max(",;\t", key=lines[0][1].count)
    rows = [
        (number, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))
        for number, line in lines
    ]
    headings = [cell.strip().lower().replace(" ", "_") for cell in rows[0][1]]
    named = [headings.index(heading) for heading in _VALUE_HEADINGS if heading in headings]
    name_at = next((headings.index(h) for h in ("name", "instance") if h in headings), None)
    value_at = named[0] if named else 1
    entries = []
    for number, cells in rows[1:] if named or name_at is not None else rows:
        if len(cells) <= max(value_at, name_at or 0) or any(cells[len(headings) :]):
            raise line_error(path, number, f"expected {max(2, len(headings))} fields")
        entries.append((number, cells[name_at or 0], cells[value_at]))
    return entries
