"""Free and fixed MPS."""

import difflib
import re
from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path

import numpy as np

from acpgnn.errors import InputError, unsupported
from acpgnn.io.draft import Draft, parse_coefficient
from acpgnn.io.mps_sets import Entry, NamedSets
from acpgnn.io.text import line_error, parse_number, read_lines
from acpgnn.model.arrays import INTEGER, SEMI_CONTINUOUS, SEMI_INTEGER
from acpgnn.model.problem import INFINITY, Problem

_UNSUPPORTED = {
    "SOS": "SOS constraints",
    "SETS": "SOS constraints",
    "QUADOBJ": "quadratic objectives",
    "QMATRIX": "quadratic objectives",
    "QSECTION": "quadratic terms",
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "conic (quadratic) constraints",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear objectives",
}
_HEADERS_WITH_TEXT = {"NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "QSECTION", "QCMATRIX", "CSECTION"}
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, None))
_BOUNDS_WITH_VALUE = ("UP", "LO", "FX", "LI", "UI", "SC", "SI")
_SET_BY = {
    "lower bound": ("LO", "LI", "FX", "FR", "MI", "BV"),
    "upper bound": ("UP", "UI", "FX", "SC", "SI", "FR", "PL", "BV"),
    "type": ("LI", "UI", "BV", "SC", "SI"),
}
_SIMILAR = 0.8  # by difflib's ratio, as for two letters exchanged among six
_SECTIONS = ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA")
_OBJECTIVE = -1


class _Failure(Exception):
    def __init__(self, line: int, message: str) -> None:
        self.line, self.message = line, message


def read_mps(path: Path) -> Problem:
    """Read by whitespace, or else by fixed columns; report the attempt that got further."""
    failures = []
    for split in (str.split, _fixed_fields):
        try:
            return _Reader(path, split).read()
        except _Failure as failure:
            failures.append((failure.line, failure.message))
    raise line_error(path, *max(failures, key=lambda failure: failure[0]))


def _is_number(text: str) -> bool:
    try:
        parse_number(text)
    except ValueError:
        return False
    return True


def _stem(name: str) -> str:
    return re.sub(r"\d+", "0", name)


def _fixed_fields(line: str) -> list[str]:
    if "'MARKER'" in line or not line.startswith(" "):
        return line.split()
    gaps = line[3:4] + line[12:14] + line[22:24] + line[36:39] + line[47:49]
    if gaps.strip():
        return line.split()
    return [field for begin, end in _FIXED_FIELDS if (field := line[begin:end].strip())]


class _Reader:
    def __init__(self, path: Path, split: Callable[[str], list[str]]) -> None:
        self._draft = Draft(path)
        self._split = split
        self._line = 0
        self._rows: dict[str, int] = {}
        self._senses: list[str] = []
        self._objective_name: str | None = None
        self._column_name: str | None = None
        self._rows_of_column: set[int] = set()
        self._in_markers = False
        self._marked: list[int] = []
        self._bounded: set[int] = set()
        self._sides: dict[int, float] = {}
        self._ranges: dict[int, float] = {}
        self._sets = {section: NamedSets() for section in ("RHS", "RANGES", "BOUNDS")}
        self._handlers: dict[str, Callable[[list[str]], None]] = {
            "NAME": self._stray,
            "OBJSENSE": self._sense,
            "OBJSENS": self._sense,
            "OBJNAME": self._objective,
            "ROWS": self._row,
            "LAZYCONS": self._row,
            "USERCUTS": self._row,
            "COLUMNS": self._column,
            "RHS": self._side,
            "RANGES": self._range,
            "BOUNDS": self._bound,
        }

    def read(self) -> Problem:
        path = self._draft.path
        handle: Callable[[list[str]], None] = self._stray
        lines = enumerate(read_lines(path), 1)
        empty, ended = True, False
        for self._line, line in lines:
            if line.startswith("*"):
                if line.upper().startswith("*SENSE:MAX"):  # how PuLP states the sense
                    self._draft.maximize = True
                continue
            fields = self._without_comment(line, handle) if "$" in line else self._split(line)
            if not fields or fields[0] == "*":
                continue
            empty = False
            try:
                if ended:
                    self._after_end(fields)
                elif fields[0].upper() == "ENDATA" and len(fields) == 1:
                    ended = True
                elif len(fields) > 1 and line[0] in " \t":
                    handle(fields)
                else:
                    handle = self._header(fields, handle)
            except ValueError as error:
                cut_off = not ended and next(lines, None) is None and handle != self._stray
                message = "the file is truncated: it ends without ENDATA" if cut_off else str(error)
                raise _Failure(self._line, message) from error
        if empty:
            raise InputError(f"{path} is empty")
        if not ended:
            raise line_error(path, self._line, "the file is truncated: it ends without ENDATA")
        return self._finish()

    def _without_comment(self, line: str, handle: Callable[[list[str]], None]) -> list[str]:
        """A field that starts with $ begins a comment, unless it has to be a name."""
        for dollar in re.finditer(r"(?<!\S)\$", line):
            before = self._split(line[: dollar.start()])
            word, *after = line[dollar.start() :].split()
            following = after[0] if after else ""
            if handle == self._row:
                is_name = len(before) == 1 and line[0] in " \t"
            elif handle == self._bound:
                is_name = len(before) in (1, 2) and word in self._draft.columns
                is_name |= len(before) == 1 and following in self._draft.columns
            elif before:
                is_name = word in self._rows and _is_number(following)
            else:
                is_name = word in self._rows and _is_number(following) and handle != self._column
                is_name |= following in self._rows and _is_number("".join(after[1:2]))
                is_name |= handle == self._objective and not after
            if is_name:
                continue
            if len(before) != 1 or line[0] not in " \t" or before[0].upper() in _SECTIONS:
                return before
            if handle == self._column and before[0] not in self._draft.columns:
                self._begin_column(before[0])  # it has no entries
            return [] if handle in (self._column, self._side, self._range) else before
        return self._split(line)

    def _header(
        self, fields: list[str], handle: Callable[[list[str]], None]
    ) -> Callable[[list[str]], None]:
        word = fields[0].upper()
        is_header = len(fields) == 1 or (
            word in _HEADERS_WITH_TEXT and (word[0] in "QC" or not self._draft.columns)
        )
        if is_header and word in _UNSUPPORTED:
            raise unsupported(_UNSUPPORTED[word])
        if not is_header or word not in self._handlers:
            if len(fields) == 1 and handle not in (self._sense, self._objective, self._stray):
                raise ValueError(f"unknown section {fields[0][:60]!r}")
            handle(fields)
            return handle
        if word == "NAME":
            self._draft.name = " ".join(fields[1:]) or self._draft.name
        elif len(fields) > 1:
            self._handlers[word](fields[1:])
        return self._handlers[word]

    def _stray(self, fields: list[str]) -> None:
        raise ValueError(f"expected an MPS section such as ROWS, found {' '.join(fields)[:60]!r}")

    def _after_end(self, fields: list[str]) -> None:
        word = fields[0].upper()
        if word in _UNSUPPORTED:
            raise unsupported(_UNSUPPORTED[word])
        if word in self._handlers and word != "NAME":
            raise ValueError(f"the section {word} comes after ENDATA")

    def _sense(self, fields: list[str]) -> None:
        if not fields[0].upper().startswith(("MAX", "MIN")):
            raise ValueError(f"the objective sense must be MAX or MIN, not {fields[0]!r}")
        self._draft.maximize = fields[0].upper().startswith("MAX")

    def _objective(self, fields: list[str]) -> None:
        self._objective_name = fields[0]

    def _row(self, fields: list[str]) -> None:
        sense = fields[0].upper()
        if sense == "N" and len(fields) == 6:
            raise unsupported("multiple objectives")
        if len(fields) != 2 or sense not in ("N", "L", "G", "E"):
            raise ValueError("expected a row type (N, L, G or E) and a name")
        name = fields[1]
        if name in self._rows:
            raise ValueError(f"duplicate constraint name {name!r}")
        if sense == "N" and self._objective_name in (None, name):
            self._objective_name, self._rows[name] = name, _OBJECTIVE
            return
        self._rows[name] = len(self._senses)
        self._senses.append(sense)
        self._draft.row_names.append(name)

    def _column(self, fields: list[str]) -> None:
        draft, count = self._draft, len(fields)
        if count > 2 and fields[-2] == "'MARKER'":
            if fields[-1] not in ("'INTORG'", "'INTEND'"):
                raise unsupported(f"SOS and other markers ({fields[-1]})")
            self._in_markers = fields[-1] == "'INTORG'"
            return
        if count != 3 and count != 5:
            raise ValueError("expected a variable, then one or two pairs of row and value")
        if fields[0] != self._column_name:
            self._begin_column(fields[0])
        for at in range(1, count, 2):
            row = self._row_number(fields[at])
            try:
                value = float(fields[at + 1])
            except ValueError:
                value = np.nan
            if not -INFINITY < value < INFINITY:
                value = parse_coefficient(fields[at + 1])
            if row in self._rows_of_column:
                raise ValueError(f"duplicate entry for {fields[0]!r} in row {fields[at]!r}")
            self._rows_of_column.add(row)
            if row == _OBJECTIVE:
                draft.cost[-1] = value
            else:
                draft.entry_index.append(row)
                draft.entry_value.append(value)

    def _begin_column(self, name: str) -> None:
        draft = self._draft
        if name in draft.columns:
            raise ValueError(f"duplicate variable name {name!r}: its entries must be together")
        column = draft.add_column(name)
        draft.starts.append(len(draft.entry_index))
        self._column_name, self._rows_of_column = name, set()
        if self._in_markers:
            draft.kind[column] = INTEGER
            self._marked.append(column)

    def _row_number(self, name: str) -> int:
        try:
            return self._rows[name]
        except KeyError:
            raise ValueError(f"unknown row {name!r}") from None

    def _side(self, fields: list[str]) -> None:
        self._row_values(fields, "RHS", self._sides, "right-hand side")

    def _range(self, fields: list[str]) -> None:
        self._row_values(fields, "RANGES", self._ranges, "range")

    def _in_first_set(self, section: str, name: str, entries: Iterable[Entry]) -> bool:
        sets = self._sets[section]
        if sets.counts(name, entries, self._line):
            return True
        message = f"only the first {section} set counts, so {sets.current!r} is ignored"
        self._draft.warn(section, self._line, message)
        return False

    def _row_values(
        self, fields: list[str], section: str, values: dict[int, float], what: str
    ) -> None:
        if not 2 <= len(fields) <= 5:
            raise ValueError("expected one or two pairs of row and value")
        named = len(fields) % 2  # the set's name is optional
        entries = ((row, what) for row in fields[named::2])
        if not self._in_first_set(section, fields[0] * named, entries):
            return
        for at in range(named, len(fields), 2):
            row = self._row_number(fields[at])
            if row in values:
                raise ValueError(f"duplicate {what} for row {fields[at]!r}")
            values[row] = parse_number(fields[at + 1])

    def _bound(self, fields: list[str]) -> None:
        draft, code = self._draft, fields[0].upper()
        if code not in (*_BOUNDS_WITH_VALUE, "FR", "MI", "PL", "BV"):
            raise ValueError(f"unknown bound type {fields[0]!r}")
        if not 2 <= len(fields) <= 4:
            raise ValueError("expected a bound type, a set name, a variable and a value")
        set_name, name, text = self._bound_fields(code, fields[1:])
        value = np.inf if text is None else parse_number(text)
        entries = ((name, what) for what, codes in _SET_BY.items() if code in codes)
        if not self._in_first_set("BOUNDS", set_name, entries):
            return
        if name not in draft.columns:
            self._require_no_typo(name)
            draft.warn("bound only", self._line, f"variable {name!r} appears only in BOUNDS")
            draft.add_column(name)
            draft.starts.append(len(draft.entry_index))
        column = draft.columns[name]
        if text is None and code in ("SC", "SI"):
            value = draft.upper[column]
        self._bounded.add(column)
        if code in _SET_BY["lower bound"]:
            draft.lower[column] = {"FR": -np.inf, "MI": -np.inf, "BV": 0.0}.get(code, value)
        if code in _SET_BY["upper bound"]:
            draft.upper[column] = {"FR": np.inf, "PL": np.inf, "BV": 1.0}.get(code, value)
        if code in ("LI", "UI", "BV"):
            draft.kind[column] |= INTEGER
        if code in ("SC", "SI"):
            draft.kind[column] |= SEMI_CONTINUOUS if code == "SC" else SEMI_INTEGER
        draft.note_bounds(column, self._line)

    @cached_property
    def _by_stem(self) -> dict[str, str]:
        return {_stem(name): name for name in self._draft.columns}

    def _require_no_typo(self, name: str) -> None:
        """Some writers list an unused variable in BOUNDS alone. It is named like its siblings."""
        if _stem(name) in self._by_stem:
            return
        for stem in difflib.get_close_matches(_stem(name), self._by_stem, 1, _SIMILAR):
            raise ValueError(
                f"variable {name!r} appears only in BOUNDS, and may be a slip for one like "
                f"{self._by_stem[stem]!r}. Correct the name, or delete the line"
            )
        self._by_stem[_stem(name)] = name

    def _bound_fields(self, code: str, fields: list[str]) -> tuple[str, str, str | None]:
        """The set, the variable and the value. Any but the variable may be left out."""
        columns, needs_value = self._draft.columns, code in _BOUNDS_WITH_VALUE[:-2]
        if len(fields) == 3:
            return fields[0], fields[1], fields[2]
        if len(fields) == 2 and _is_number(fields[1]):
            is_variable = fields[0] in columns or fields[0] != self._sets["BOUNDS"].current
            if is_variable and (needs_value or fields[1] not in columns):
                return "", fields[0], fields[1]
        if needs_value:
            if len(fields) == 2 and fields[0] in columns and fields[1] not in columns:
                parse_number(fields[1])  # says what is wrong with it
            raise ValueError("the bound has no value")
        return "".join(fields[:-1]), fields[-1], None

    def _finish(self) -> Problem:
        draft = self._draft
        for sets in self._sets.values():
            if ambiguity := sets.ambiguity():
                raise line_error(draft.path, *ambiguity)
        if self._objective_name is not None and self._objective_name not in self._rows:
            raise InputError(f"{draft.path}: OBJNAME names no row: {self._objective_name!r}")
        for column in self._marked:
            if column not in self._bounded:
                draft.upper[column] = 1.0  # as HiGHS, SCIP and Gurobi read it
        draft.offset = 0.0 - self._sides.get(_OBJECTIVE, 0.0)
        for row, sense in enumerate(self._senses):
            side, width = self._sides.get(row, 0.0), self._ranges.get(row)
            lower = side if sense in "GE" else -np.inf
            upper = side if sense in "LE" else np.inf
            if width is not None and (sense == "L" or (sense == "E" and width < 0)):
                lower = side - abs(width)
            elif width is not None and sense != "N":
                upper = side + abs(width)
            draft.row_lower.append(lower)
            draft.row_upper.append(upper)
        return draft.finish(by_column=True)
