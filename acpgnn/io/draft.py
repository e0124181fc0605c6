"""A model under construction, shared by the MPS and LP readers."""

import logging
from array import array
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from acpgnn.errors import InputError
from acpgnn.io.text import line_error, parse_number, plain_stem
from acpgnn.model.arrays import SEMI_CONTINUOUS
from acpgnn.model.limits import require_size
from acpgnn.model.problem import INFINITY, Problem
from acpgnn.model.tolerance import bounds_cross

_log = logging.getLogger("acpgnn")


def parse_coefficient(text: str) -> float:
    value = parse_number(text)
    if abs(value) >= INFINITY:
        raise ValueError(f"the coefficient {text} is infinite (1e20 or more)")
    return value


class Draft:
    """Readers raise ValueError, and add the file and line to it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.name = plain_stem(path)
        self.maximize = False
        self.offset = 0.0
        self.columns: dict[str, int] = {}
        self.cost, self.lower, self.upper = array("d"), array("d"), array("d")
        self.kind = array("B")
        self.row_names: list[str] = []
        self.row_lower, self.row_upper = array("d"), array("d")
        self.entry_index, self.entry_value = array("i"), array("d")
        self.starts = array("q")
        self._crossed_at: dict[int, int] = {}
        self._warnings: dict[str, str] = {}

    def add_column(self, name: str) -> int:
        index = self.columns[name] = len(self.cost)
        self.cost.append(0.0)
        self.lower.append(0.0)
        self.upper.append(np.inf)
        self.kind.append(0)
        return index

    def warn(self, kind: str, line: int, message: str) -> None:
        """The first of each kind is shown, and only if this reading of the file succeeds."""
        self._warnings.setdefault(kind, f"{self.path}, line {line}: {message}")

    def note_bounds(self, column: int, line: int) -> None:
        """Bounds may cross for a while, so only remember where."""
        lower, upper = self.lower[column], self.upper[column]
        if (
            (lower > upper and bounds_cross(lower, upper))
            or lower >= INFINITY
            or upper <= -INFINITY
        ):
            self._crossed_at[column] = line
        else:
            self._crossed_at.pop(column, None)

    def finish(self, by_column: bool) -> Problem:
        names = list(self.columns)
        for column, line in self._crossed_at.items():
            bounds = f"lower {self.lower[column]:g}, upper {self.upper[column]:g}"
            message = f"variable {names[column]!r} has crossed bounds: {bounds}"
            if self.kind[column] < SEMI_CONTINUOUS:
                raise line_error(self.path, line, message)
            self.warn("crossed", line, f"{message}; being semi-continuous, it can only be zero")
        for warning in self._warnings.values():
            _log.warning("%s", warning)
        shape = (len(self.row_names), len(names))
        require_size(shape[1], shape[0], len(self.entry_index))
        starts = np.append(np.asarray(self.starts), len(self.entry_index)).astype(np.int32)
        entries = (np.asarray(self.entry_value), np.asarray(self.entry_index), starts)
        try:
            return Problem(
                self.cost,
                (sp.csc_array if by_column else sp.csr_array)(entries, shape=shape),
                self.row_lower,
                self.row_upper,
                lower=self.lower,
                upper=self.upper,
                integrality=self.kind,
                maximize=self.maximize,
                offset=self.offset,
                name=self.name,
                column_names=names,
                row_names=self.row_names,
            )
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from error
