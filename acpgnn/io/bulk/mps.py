"""MPS with the usual sections in the usual order, and no spaces in names."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from acpgnn.io.bulk.words import (
    Packed,
    Positions,
    Words,
    as_text,
    assign_in_order,
    key,
    numbered,
    require,
    stacked,
)
from acpgnn.io.text import plain_stem, read_paragraphs
from acpgnn.model.arrays import INTEGER, SEMI_CONTINUOUS, SEMI_INTEGER, Floats
from acpgnn.model.limits import require_size
from acpgnn.model.problem import Problem

_ORDER = ("", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA")
_OPENING = re.compile(
    r"(?:NAME\b(?P<name>(?:[ \t].*)?)\n)?(?:OBJSENSE\s+(?P<sense>MAX|MIN)(?:IMIZE)?\n)?"
    r"(?:NAME\b(?P<late_name>(?:[ \t].*)?)\n)?"
)
_MAXIMISE = "*SENSE:MAX"  # PuLP's comment
_MARKER, _MARKS = key("'MARKER'"), (key("'INTEND'"), key("'INTORG'"))
_VALUE, _KEPT = "value", np.nan
# What each type of bound makes of the lower bound and the upper one, and adds to the kind.
_BOUNDS: dict[str, tuple[Any, Any, int]] = {
    "UP": (_KEPT, _VALUE, 0),
    "LO": (_VALUE, _KEPT, 0),
    "FX": (_VALUE, _VALUE, 0),
    "LI": (_VALUE, _KEPT, INTEGER),
    "UI": (_KEPT, _VALUE, INTEGER),
    "SC": (_KEPT, _VALUE, SEMI_CONTINUOUS),
    "SI": (_KEPT, _VALUE, SEMI_INTEGER),
    "FR": (-np.inf, np.inf, 0),
    "MI": (-np.inf, _KEPT, 0),
    "PL": (_KEPT, np.inf, 0),
    "BV": (0.0, 1.0, INTEGER),
}


def read(path: Path) -> Problem:
    file = _File()
    for text in read_paragraphs(path):
        file.take(Words(text))
    require(file.section == "ENDATA")
    return _assembled(file, plain_stem(path))


class _File:
    """Collects the fields of each section, as names and as arrays."""

    def __init__(self) -> None:
        self.section, self.opening, self.maximize = "", "", False
        self._names: defaultdict[str, list[Packed]] = defaultdict(list)
        self._arrays: defaultdict[str, list[np.ndarray]] = defaultdict(list)
        self._sets: dict[str, bytes] = {}
        self._in_markers = False

    def names(self, field: str) -> Packed:
        return stacked(self._names.pop(field, []))

    def array(self, field: str, dtype: type = float) -> np.ndarray:
        return np.concatenate(self._arrays.pop(field, []) or [np.zeros(0, dtype)])

    def take(self, words: Words) -> None:
        initials = words.bytes[words.begin]
        require(initials != ord("$"))  # a comment, or else a name
        lines = np.flatnonzero(words.starts_line)
        sizes = np.diff(lines, append=words.count)
        indented = words.bytes[words.begin[lines] - 1] != ord("\n")
        starred = initials[lines] == ord("*")
        require(~(starred & indented))
        for line in lines[starred]:
            if words.line_from(line).upper().startswith(_MAXIMISE):
                require(not self.section and not self.opening and starred[lines < line].all())
                self.maximize = True
        headers = np.flatnonzero((~indented | (sizes == 1))[~starred]).tolist()
        lines, sizes = lines[~starred], sizes[~starred]
        for before, header in zip([-1, *headers], [*headers, len(lines)], strict=True):
            if header > before + 1:
                self._body(words, lines[before + 1 : header], sizes[before + 1 : header])
            if header < len(lines):
                self._header(words.line_from(lines[header]))

    def _header(self, line: str) -> None:
        if not self.section and line != "ROWS":
            self.opening += line + "\n"
            require(_OPENING.fullmatch(self.opening) or line == "OBJSENSE")
            require(self.opening.count("\n") <= 4)
        else:
            require(line in _ORDER[_ORDER.index(self.section) + 1 :])
            self.section = line

    def _body(self, words: Words, lines: Positions, sizes: Positions) -> None:
        """Each line is given by its first word, and its number of words."""
        require(self.section not in ("", "ENDATA"))
        if self.section == "ROWS":
            require(sizes == 2)
            self._arrays["senses"].append(words.head(lines))
            self._names["rows"].append(words.packed(lines + 1))
        elif self.section == "COLUMNS":
            self._columns(words, lines, sizes)
        elif self.section == "BOUNDS":
            self._bounds(words, lines, sizes)
        else:
            named = int(sizes[0] % 2)
            require(np.isin(sizes, (2 + named, 4 + named)))
            self._require_one_set(words.packed(lines) if named else np.zeros((1, 1), np.uint64))
            self._pairs(words, lines + named, sizes > 3)

    def _columns(self, words: Words, lines: Positions, sizes: Positions) -> None:
        require((sizes == 3) | (sizes == 5))
        is_marker = words.head(lines + sizes - 2) == _MARKER
        markers = lines[is_marker]
        require(sizes[is_marker] == 3)
        require([len(words.packed(markers + field)) == 1 for field in (1, 2)])
        marks = words.head(markers + 2)
        require(np.isin(marks, _MARKS))
        states = np.append(self._in_markers, marks == _MARKS[1])
        self._in_markers = bool(states[-1])
        marked = states[np.cumsum(is_marker)[~is_marker]]
        lines, twice = lines[~is_marker], sizes[~is_marker] == 5
        if len(lines) == 0:
            return
        names = words.packed(lines)
        runs = np.flatnonzero(np.append(True, (names[:, 1:] != names[:, :-1]).any(axis=0)))
        self._names["columns"].append(names[:, runs])
        self._arrays["marked"].append(marked[runs])
        self._arrays["lengths"].append(np.add.reduceat(1 + twice, runs))
        self._pairs(words, lines + 1, twice)

    def _pairs(self, words: Words, firsts: Positions, twice: np.ndarray) -> None:
        rows = np.sort(np.append(firsts, firsts[twice] + 2), kind="stable")
        self._names[self.section].append(words.packed(rows))
        self._arrays[self.section].append(words.numbers(rows + 1))

    def _bounds(self, words: Words, lines: Positions, sizes: Positions) -> None:
        require((sizes == 3) | (sizes == 4))
        self._require_one_set(words.packed(lines + 1))
        codes, values = words.head(lines), np.full(len(lines), np.nan)
        values[sizes == 4] = words.numbers(lines[sizes == 4] + 3)
        effects, known = np.empty((3, len(lines))), 0
        for code, rules in _BOUNDS.items():
            these = np.flatnonzero(codes == key(code))
            require(_VALUE not in rules or sizes[these] == 4)
            known += len(these)
            for effect, rule in zip(effects, rules, strict=True):
                effect[these] = values[these] if rule == _VALUE else rule
        require(known == len(lines))
        self._names["BOUNDS"].append(words.packed(lines + 2))
        for field, effect in zip(("lower", "upper", "kind"), effects, strict=True):
            self._arrays[field].append(effect)

    def _require_one_set(self, names: Packed) -> None:
        require(names == names[:, :1])
        name = names[:, 0].tobytes()
        require(self._sets.setdefault(self.section, name) == name)


def _assembled(file: _File, stem: str) -> Problem:
    opening = _OPENING.fullmatch(file.opening)
    require(opening is not None)
    assert opening is not None
    rows, senses = file.names("rows"), file.array("senses", np.uint64)
    require(np.isin(senses, [key(sense) for sense in "NLGE"]))
    entry_rows, side_rows, range_rows = _looked_up(
        rows, [file.names(section) for section in ("COLUMNS", "RHS", "RANGES")]
    )
    # A column's lines may have come in two parts.
    runs = file.names("columns")
    new = np.append(True, (runs[:, 1:] != runs[:, :-1]).any(axis=0))[: runs.shape[1]]
    columns, marked = runs[:, new], file.array("marked", bool)[new]
    starts = np.append(0, np.cumsum(file.array("lengths", int)))[np.append(new, True)]
    require_size(len(marked), len(senses), len(entry_rows))
    entries = (file.array("COLUMNS"), entry_rows, starts.astype(np.int32))
    matrix = sp.csc_array(entries, shape=(len(senses), len(marked))).tocsr()
    require(matrix.has_canonical_format)  # or else an entry is given twice

    sides = _by_row(side_rows, file.array("RHS"), len(senses), 0.0)
    widths = _by_row(range_rows, file.array("RANGES"), len(senses), np.nan)
    kept = np.ones(len(senses), bool)
    objective = np.flatnonzero(senses == key("N"))[:1]
    kept[objective] = False
    lower, upper, kind = _column_bounds(file, columns, marked)
    names = (" ".join((opening[group] or "").split()) for group in ("late_name", "name"))
    return Problem(
        matrix[objective].sum(axis=0),
        matrix[kept],
        *_row_bounds(senses[kept], sides[kept], widths[kept]),
        lower=lower,
        upper=upper,
        integrality=kind,
        maximize=opening["sense"] == "MAX" if opening["sense"] else file.maximize,
        offset=0.0 - sides[objective].sum(),
        name=next(filter(None, names), stem),
        column_names=as_text(columns).split(),
        row_names=as_text(rows[:, kept]).split(),
    )


def _looked_up(names: Packed, lists: list[Packed]) -> list[np.ndarray]:
    """The position in `names` of each word of each list."""
    count = names.shape[1]
    codes, firsts = numbered(stacked([names, *lists]))
    require(len(firsts) == count and (firsts < count).all())
    return np.split(codes, np.cumsum([count, *(each.shape[1] for each in lists)]))[1:-1]


def _by_row(rows: np.ndarray, values: Floats, count: int, absent: float) -> Floats:
    require(np.bincount(rows) <= 1)
    spread = np.full(count, absent)
    spread[rows] = values
    return spread


def _row_bounds(senses: np.ndarray, sides: Floats, widths: Floats) -> tuple[Floats, Floats]:
    less, greater, equal = (senses == key(sense) for sense in "LGE")
    downward = (less & ~np.isnan(widths)) | (equal & (widths < 0))
    upward = (greater | equal) & ~np.isnan(widths) & ~downward
    with np.errstate(all="ignore"):
        lower = np.select([downward, greater | equal], [sides - np.abs(widths), sides], -np.inf)
        return lower, np.select([upward, less | equal], [sides + np.abs(widths), sides], np.inf)


def _column_bounds(
    file: _File, columns: Packed, marked: np.ndarray
) -> tuple[Floats, Floats, np.ndarray]:
    (bounded,) = _looked_up(columns, [file.names("BOUNDS")])
    lower, upper = np.zeros(len(marked)), np.where(marked, 1.0, np.inf)
    upper[bounded] = np.inf
    assign_in_order(lower, bounded, file.array("lower"))
    assign_in_order(upper, bounded, file.array("upper"))
    require(lower <= upper)
    kind = marked.astype(np.uint8)
    np.bitwise_or.at(kind, bounded, file.array("kind").astype(np.uint8))
    return lower, upper, kind
