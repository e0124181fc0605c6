"""SCIP's own format, read by SCIP in a child process: its parser can crash on a damaged file."""

import json
import re
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from acpgnn.errors import InputError
from acpgnn.interop import convert
from acpgnn.io.npz import read_npz, write_npz
from acpgnn.io.text import line_error, parse_number, read_lines, write_lines
from acpgnn.model.problem import Problem
from acpgnn.runtime.interpreter import python_command

# The files through which the two processes talk, in a temporary folder.
_TEXT, _ARRAYS, _REPLY = "model.cip", "model.npz", "reply.json"
_NAME = re.compile(r"<(?!=)[^>]*>")
# Where a number stands in a line without its names: a cost, bounds, the objective's constant or
# scale, a right-hand side, a left-hand side, and a coefficient.
_NUMBERS = re.compile(
    r"obj=(.*?),\s*[a-z]+ (?=bounds)|bounds=\[([^],]*),([^]]*)\]|^(?:Offset|Scale)\s*:(.*)"
    r"|[<>=]=([^<>=;]*);$|:\s*([-+]?[\d.][^<>=]*)<=|([\d.]*\d,[\d,.]*)\s*<>"
)


def read_cip(path: Path) -> Problem:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_lines(folder / _TEXT, _whole_text(path))
        child = subprocess.run(
            python_command("from acpgnn.io.cip import _child; _child()"),
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
        if not (folder / _REPLY).exists():
            raise InputError(f"{path}: SCIP cannot read it: {_cause(child)}")
        refusal = json.loads((folder / _REPLY).read_text())
        if refusal:
            raise InputError(f"{path}: {refusal}")
        # SCIP skips what it does not understand, with no more than a line on its terminal.
        if complaints := _complaints(child):
            raise InputError(f"{path}: SCIP cannot read all of it: {complaints[0]}")
        return read_npz(folder / _ARRAYS)


def _whole_text(path: Path) -> Iterator[str]:
    """SCIP itself takes a file that is cut between two constraints for a whole one."""
    last = ""
    for number, line in enumerate(read_lines(path), 1):
        if (text := line.strip()) and not text.startswith("#"):
            if last == "END":
                raise InputError(f"{path}: there is text after END")
            last = text
            _check_numbers(path, number, text)
            yield line.rstrip()
    if last != "END":
        raise InputError(f"{path} is {'truncated: it ends without END' if last else 'empty'}")


def _check_numbers(path: Path, number: int, line: str) -> None:
    """SCIP reads a number up to the first character that does not fit, and so `5,5` as 5."""
    if line.startswith("Problem name"):
        return
    for found in _NUMBERS.findall(_NAME.sub("<>", line)):
        try:
            for text in filter(None, found):
                parse_number(text.strip())
        except ValueError as error:
            raise line_error(path, number, str(error)) from error


def _complaints(child: "subprocess.CompletedProcess[str]") -> list[str]:
    lines = child.stderr.splitlines()
    return [
        line.split(": ", 1)[-1][:300] for line in lines if "ERROR: " in line or "WARNING: " in line
    ]


def _cause(child: "subprocess.CompletedProcess[str]") -> str:
    return next(iter(_complaints(child)), f"its reader ended with code {child.returncode}")


def _child() -> None:
    """Runs in the child process, whose working folder is the temporary one."""
    import pyscipopt

    model, refusal = pyscipopt.Model(), None
    model.readProblem(_TEXT)
    try:
        given = convert(model)
        refusal = given.contradiction
        write_npz(given.problem, Path(_ARRAYS))
    except InputError as error:
        refusal = str(error)
    Path(_REPLY).write_text(json.dumps(refusal))
