"""When an LP file may lack `End`. Both LP readers use this.

A file that is cut inside its lists of types still parses, as another model. So only the form that
the benchmark generators write is read without `End`.
"""

import re
from itertools import islice
from pathlib import Path

from acpgnn.io.text import read_lines
from acpgnn.model.arrays import Flags

MISSING_END = "the file is truncated: it ends without End. If it is whole, adding End mends it"
# How acpgnn, Gurobi, CPLEX, SCIP, HiGHS, PuLP and Pyomo begin a file. They all write End.
_KNOWN_WRITER = re.compile(
    r"(Minimize|Maximize)\n obj_*: [+-]\d+(\.\d|e[+-])"
    r"|\\ ?(Model |LP format|ENCODING|Problem name|SCIP STATISTICS|File written by|\*)"
)


def has_known_writer(path: Path) -> bool:
    """Whether the file comes from a program that writes `End` at the start of its last line."""
    return path.is_file() and bool(_KNOWN_WRITER.match("\n".join(islice(read_lines(path), 2))))


def is_whole_without_end(path: Path, last_section: str, binary: Flags, bounded: Flags) -> bool:
    """Whether the file ends in its binaries, and exactly the other variables have bounds."""
    is_complete = last_section == "binaries" and binary.any() and (binary != bounded).all()
    return bool(is_complete) and not has_known_writer(path)
