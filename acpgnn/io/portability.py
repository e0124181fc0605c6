"""What HiGHS, SCIP or Gurobi would read differently in a file that we write.

Each entry was found by giving all three such a file.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from acpgnn.model.arrays import SEMI_CONTINUOUS
from acpgnn.model.problem import Problem

_LONG_NAME = r".{256,}"
_NAMES = {
    ".mps": re.compile(
        rf"[$'].*|{_LONG_NAME}|(?i:NAME|OBJSENSE|OBJNAME|QSECTION|QCMATRIX|CSECTION)"
    ),
    ".lp": re.compile(rf"/.*|.*[\[\]+\-*^<>=].*|{_LONG_NAME}"),
}
_DROPPED, _REFUSED = 1e-9, 1e15
_SEMI_CAP = 1e5


def caveats(problem: Problem, suffix: str, names: Sequence[str]) -> Iterator[str]:
    """`names` are the model's own, as they are written."""
    if name := next(filter(_NAMES[suffix].fullmatch, names), None):
        advice = "; MPS takes more names" if suffix == ".lp" else ""
        yield f"other solvers refuse or misread names such as {name[:60]!r}{advice}"
    if suffix == ".lp" and problem.offset:
        yield "Gurobi takes the objective's constant in an LP file for a variable; MPS keeps it"
    sizes = np.abs(problem.matrix.data)
    if (sizes <= _DROPPED).any() or (np.abs(problem.cost[problem.cost != 0]) <= _DROPPED).any():
        yield f"HiGHS and SCIP take coefficients of {_DROPPED:g} or less for zero"
    if (sizes >= _REFUSED).any():
        yield f"HiGHS refuses coefficients of {_REFUSED:g} or more"
    semi = problem.integrality >= SEMI_CONTINUOUS
    for odd, fate in (
        (np.minimum(problem.lower, problem.upper) < 0, "HiGHS and SCIP misread the negative bound"),
        (problem.lower > problem.upper, "other solvers may refuse the crossed bounds"),
        (problem.upper > _SEMI_CAP, f"HiGHS may lower to {_SEMI_CAP:g} the upper bound"),
    ):
        for column in np.flatnonzero(semi & odd)[:1].tolist():
            yield f"{fate} of the semi-continuous variable {problem.column_name(column)!r}"
