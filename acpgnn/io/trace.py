"""The trace as CSV or JSON."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from acpgnn.io.atomic import write_text
from acpgnn.io.documents import write_json

TRACE_FIELDS = (
    "time", "objective", "k", "block_size", "status", "operator", "seconds", "solver_seconds",
)  # fmt: skip
_VERSION = 1


def write_trace(steps: Sequence[Any], path: Path) -> None:
    """JSON if the name ends in .json, else CSV."""
    rows = [
        {"iteration": number} | {field: getattr(step, field) for field in TRACE_FIELDS}
        for number, step in enumerate(steps, 1)
    ]
    if path.suffix.lower() == ".json":
        write_json(path, "acpgnn-trace", _VERSION, {"steps": rows})
        return
    text = io.StringIO()
    writer = csv.DictWriter(text, ["iteration", *TRACE_FIELDS, "version"], lineterminator="\n")
    writer.writeheader()
    writer.writerows(row | {"version": _VERSION} for row in rows)
    write_text(path, text.getvalue())
