"""LP files without `End`, as some benchmark generators write them. Both LP readers use this."""

import logging
from pathlib import Path

import numpy as np

from acpgnn.model.arrays import INTEGER
from acpgnn.model.problem import Problem

# A file that has reached one of these has all its constraints. It may still lack bounds or types.
CLOSING_SECTIONS = ("bounds", "binaries", "generals", "semis")


def warn_of_missing_end(path: Path, problem: Problem) -> None:
    logging.getLogger("acpgnn").warning(
        "%s has no End, so it may be cut short. As read, %s of its %s variables are integer",
        path,
        f"{np.count_nonzero(problem.integrality & INTEGER):,}",
        f"{problem.num_columns:,}",
    )
