"""Which files in a results folder are the report's."""

import re
from collections.abc import Iterator
from pathlib import Path

from acpgnn.evaluation.store import MANIFEST_FILE
from acpgnn.io.own_files import OwnFiles
from acpgnn.io.recognition import kind_of

_TABLES = ("objectives", "summary", "families")
_TEXT_FILES = (
    *(f"{table}.{suffix}" for table in _TABLES for suffix in ("csv", "md", "tex")),
    "runs.csv",
    "flagged.csv",
    "report.html",
)
USUAL_FILES = (
    *_TEXT_FILES,
    *(
        f"plots/{plot}.{kind}"
        for plot in ("gap", "iterations", "profiles")
        for kind in ("png", "pdf")
    ),
)
_HEADING = rb"(?i:problem|method|family|instance)"
_WHOLE_FILE = re.compile(
    rb"%b,.*|\| %b \|[^\n]*\n(\|[^\n]*\|\n)+" % (_HEADING, _HEADING)
    + rb"|\\begin\{tabular\}\{[lr]+\}\n\\hline\n%b & .*\\end\{tabular\}\n" % _HEADING
    + rb'|<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n.*',
    re.DOTALL,
)


def report_files(folder: Path) -> OwnFiles:
    """The report's files. Open them before an experiment first writes to its folder."""
    return OwnFiles(folder, _recognised(folder))


def _recognised(folder: Path) -> Iterator[Path]:
    """Results of release 0.3, or a copy without hidden files, have no list of the report's."""
    if (folder / MANIFEST_FILE).exists():
        texts = (folder / name for name in _TEXT_FILES)
        yield from (f for f in texts if f.is_file() and _WHOLE_FILE.fullmatch(f.read_bytes()))
        yield from (file for file in folder.glob("plots/*") if kind_of(file) == "plot")
