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


def write_trace(steps: Sequence[Any], path: Path, with_blocks: bool = False) -> None:
    """JSON if the name ends in .json, else CSV, in which a block's indices are joined by spaces."""
    as_json = path.suffix.lower() == ".json"
    rows = [
        {"iteration": number} | {field: getattr(step, field) for field in TRACE_FIELDS}
        for number, step in enumerate(steps, 1)
    ]
    for row, step in zip(rows, steps if with_blocks else (), strict=False):
        block = None if step.block is None else step.block.tolist()
        row["block"] = block if as_json else " ".join(map(str, block or ()))
    if as_json:
        write_json(path, "acpgnn-trace", _VERSION, {"steps": rows})
        return
    text, columns = io.StringIO(), ["iteration", *TRACE_FIELDS, "version", *["block"] * with_blocks]
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(row | {"version": _VERSION} for row in rows)
    write_text(path, text.getvalue())
