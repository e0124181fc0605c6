"""What the readers of other libraries' models share."""

import logging
from array import array
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from acpgnn.errors import CrossedBoundsError, InputError, unsupported
from acpgnn.model.arrays import Floats
from acpgnn.model.problem import Problem, as_point
from acpgnn.model.tolerance import INFINITY

_log = logging.getLogger("acpgnn")


@dataclass(frozen=True)
class Converted:
    problem: Problem
    names: Sequence[str] | None  # of the variables, as the user knows them
    starts: Sequence[Floats] = ()  # that the model itself holds, with NaN for values left open
    contradiction: str | None = None  # which bounds cross; `problem` then has no bounds at all

    def consistent(self) -> Self:
        """Raises `InputError` if bounds cross, for all uses that have no status to say so."""
        if self.contradiction is not None:
            raise CrossedBoundsError(self.contradiction)
        return self

    def point(self, values: Mapping[str, Any]) -> Floats:
        """NaN for each variable that is not named."""
        names = self.names or self.problem.column_names
        if unknown := values.keys() - set(names):
            raise InputError(f"the start names no variable of the model: {min(unknown, key=str)!r}")
        return as_point(self.problem, [values.get(name, np.nan) for name in names], "a start")


class RowCollector:
    """Collects constraints one at a time."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self.lower, self.upper = array("d"), array("d")
        self._starts, self._columns, self._values = array("q", [0]), array("i"), array("d")

    def add(
        self,
        name: str,
        columns: Iterable[int],
        values: Iterable[float],
        lower: float | None,
        upper: float | None,
    ) -> None:
        self.names.append(name)
        self.lower.append(-np.inf if lower is None else lower)
        self.upper.append(np.inf if upper is None else upper)
        self._columns.extend(columns)
        self._values.extend(values)
        self._starts.append(len(self._columns))

    def matrix(self, columns: int) -> sp.csr_array:
        entries = tuple(map(np.asarray, (self._values, self._columns, self._starts)))
        return sp.csr_array(entries, shape=(len(self.names), columns))


def assembled(
    names: Sequence[str],
    row_names: Sequence[str],
    *arrays: Any,
    starts: Iterable[ArrayLike] = (),
    objective_limit: float = np.inf,
    **keywords: Any,
) -> Converted:
    """Build a `Problem` from its arguments, with names made distinct as it requires.

    A finite `objective_limit` rules out worse solutions, and becomes a last row.
    """
    if abs(objective_limit) < INFINITY:
        side = objective_limit - keywords["offset"]
        arrays = _with_objective_row(*arrays, side=side, maximize=keywords["maximize"])
        row_names = [*row_names, "objective_limit"]
    own = _distinct(names, "c")
    if twice := next((a for a, b in zip(names, own, strict=True) if a and a != b), None):
        _log.warning("several variables are named %r; the later ones get #2, #3 and so on", twice)
    columns, rows = (_distinct(_plain(each), p) for each, p in ((own, "c"), (row_names, "r")))
    keywords |= {"column_names": columns, "row_names": rows}
    # Each library marks an open value by a huge one.
    points = [np.where(np.abs(x) < INFINITY, x, np.nan) for x in starts]
    points = [x for x in points if not np.isnan(x).all()]
    try:
        return Converted(Problem(*arrays, **keywords), tuple(own), points)
    except CrossedBoundsError as error:
        # In a file that is a slip. In a library it is how a program branches, and has an answer.
        keywords |= {"lower": -np.inf, "upper": np.inf}
        unbounded = Problem(*arrays[:2], **keywords)
        return Converted(unbounded, tuple(own), contradiction=str(error))


def _with_objective_row(*arrays: Any, side: float, maximize: bool) -> tuple[Any, ...]:
    cost, matrix, lower, upper = arrays
    return (
        cost,
        sp.vstack([sp.csr_array(matrix), sp.csr_array(np.array([cost], float))], format="csr"),
        np.append(lower, side if maximize else -np.inf),
        np.append(upper, np.inf if maximize else side),
    )


def bounds_from(values: Iterable[float | None], absent: float) -> Floats:
    return np.array([absent if value is None else value for value in values], float)


def refusal(feature: str, name: str = "") -> InputError:
    return InputError(f"{name!r}: {unsupported(feature)}" if name else str(unsupported(feature)))


def lazy_refusal(evidence: str) -> InputError:
    return InputError(
        f"{evidence}. acpgnn runs no callback, so it would solve the model without its lazy "
        "constraints. Add them all to the model, and take that setting away"
    )


def warn_of_ignored(what: str) -> None:
    """Only for a setting that rules out no solution. Any other is obeyed or refused."""
    _log.warning("acpgnn ignores %s", what)


def _plain(names: Sequence[str]) -> list[str]:
    return [name.replace("\n", " ").strip() for name in names]


def _distinct(names: Sequence[str], prefix: str) -> Sequence[str]:
    taken = set(names)
    if len(taken) == len(names) and "" not in taken:
        return names
    uses: dict[str, int] = {}
    distinct = []
    for position, given in enumerate(names):
        name = stem = given or f"{prefix}{position}"
        free = stem not in uses and (given or stem not in taken)
        uses.setdefault(stem, 1)
        while not free:
            uses[stem] += 1
            name = f"{stem}#{uses[stem]}"
            free = name not in taken
        taken.add(name)
        distinct.append(name)
    return distinct
