"""LP files whose rows have their variables on the left, and whose statements each begin a line."""

import re
from dataclasses import dataclass, fields
from itertools import pairwise
from pathlib import Path
from typing import Self

import numpy as np
import scipy.sparse as sp

from acpgnn.io.bulk.lp_tokens import (
    EQUAL,
    FREE,
    GREATER,
    HEADING,
    LABEL,
    LESS,
    NUMBER,
    VARIABLE,
    tokenise,
)
from acpgnn.io.bulk.words import as_text, assign_in_order, numbered, require
from acpgnn.io.lp_ending import is_whole_without_end
from acpgnn.io.lp_tokens import NAME, SECTION
from acpgnn.io.text import plain_stem
from acpgnn.model.arrays import INTEGER, SEMI_CONTINUOUS, Bytes, Flags, Floats, Ints
from acpgnn.model.limits import require_size
from acpgnn.model.problem import INFINITY, Problem

_LAYOUT = re.compile(r"(min|max)imize( constraints)?( (bounds|binaries|generals|semis))* end")
_KINDS = {"binaries": INTEGER, "generals": INTEGER, "semis": SEMI_CONTINUOUS}
_NO_NAME = re.compile(r"\n(?:[nN][aA][nN]\n|[\[\]])")


@dataclass(frozen=True)
class _Part:
    """Some tokens. A variable's `value` is its sign, and a number's holds its sign."""

    kind: Bytes
    starts_line: Flags
    signed: Flags
    value: Floats
    column: Ints

    def __getitem__(self, span: slice) -> Self:
        return type(self)(*(getattr(self, field.name)[span] for field in fields(self)))

    def before(self, first: int) -> Bytes:
        """The kind of each token's predecessor."""
        return np.append(np.uint8(first), self.kind)[:-1]

    def terms(self, coefficients: Flags) -> tuple[Ints, Floats]:
        """Each variable's column, and its factor, given which numbers are `coefficients`."""
        at = np.flatnonzero(self.kind == VARIABLE)
        factors = np.where(np.append(False, coefficients)[at], self.value[at - 1], self.value[at])
        require(np.abs(factors) < INFINITY)
        return self.column[at], factors


def read(path: Path) -> Problem:
    tokens = tokenise(path)
    kind, headings = tokens.kind, tokens.headings
    sections = [str(match.lastgroup) for match in map(SECTION.match, headings) if match]
    marks = np.flatnonzero(kind == HEADING)
    lacks_end = sections[-1:] == ["binaries"]
    if lacks_end:
        sections, marks = [*sections, "end"], np.append(marks, len(kind))
    require(_LAYOUT.fullmatch(" ".join(sections)) is not None)
    require(marks[0] == 0 and marks[-1] >= len(kind) - 1)

    column, value = np.zeros(len(kind), np.int32), np.ones(len(kind))
    codes, firsts = numbered(tokens.variables)
    column[kind == VARIABLE], value[kind == NUMBER] = codes, tokens.numbers
    np.negative(value, out=value, where=tokens.negative)
    names = _names(as_text(tokens.variables[:, firsts]), headings)
    labels = as_text(tokens.labels)
    require(not any(character in labels for character in ":<>="))
    whole = _Part(kind, tokens.starts_line, tokens.signed, value, column)
    del tokens
    parts = [whole[begin + 1 : end] for begin, end in pairwise(marks)]

    cost, offset = _objective(parts[0], len(names))
    row_labels = labels.split()[int(LABEL in parts[0].kind[:1]) :]
    body = parts[1] if sections[1] == "constraints" else whole[0:0]
    matrix, row_lower, row_upper, labelled = _rows(body, len(names))
    named = list(zip(sections, parts, strict=False))
    lower, upper, integrality = _columns(named, len(names))
    if lacks_end:
        listed = (_named_in(section, named, len(names)) for section in ("binaries", "bounds"))
        require(is_whole_without_end(path, sections[-2], *listed))
    return Problem(
        cost,
        matrix,
        row_lower,
        row_upper,
        lower=lower,
        upper=upper,
        integrality=integrality,
        maximize=sections[0] == "maximize",
        offset=offset,
        name=plain_stem(path),
        column_names=names,
        row_names=_row_names(row_labels, labelled),
    )


def _named_in(section: str, sections: list[tuple[str, _Part]], count: int) -> Flags:
    named = np.zeros(count, bool)
    for part in (part for name, part in sections if name == section):
        named[part.column[part.kind == VARIABLE]] = True
    return named


def _names(text: str, headings: list[str]) -> list[str]:
    """Each must be one token, and nothing but a variable, to the line-by-line reader too."""
    names, lines = text.split(), f"\n{text}"
    require(not any(character in text for character in "<>=:") and not _NO_NAME.search(lines))
    require(not any(f"\n{heading}\n" in lines for heading in headings))
    if not text.isascii() or any(character in text for character in "+-*^"):
        require([(match := NAME.match(name)) is not None and match[0] == name for name in names])
    return names


def _objective(part: _Part, count: int) -> tuple[Floats, float]:
    part = part[1:] if LABEL in part.kind[:1] else part
    require(part.kind <= NUMBER)
    multiplied = (part.before(LABEL) == NUMBER) & (part.kind == VARIABLE) & ~part.signed
    require((part.signed | multiplied)[1:])
    coefficients = np.append(multiplied, False)[1:]
    constants = part.value[(part.kind == NUMBER) & ~coefficients]
    require(np.abs(constants) < INFINITY)
    cost = np.bincount(*part.terms(coefficients), minlength=count)
    return cost.astype(float), float(np.cumsum(np.append(0.0, constants))[-1])


def _rows(part: _Part, count: int) -> tuple[sp.csr_array, Floats, Floats, Flags]:
    kind, before = part.kind, part.before(HEADING)
    compares = (kind >= LESS) & (kind <= EQUAL)
    is_side = np.append(False, compares)[:-1]
    begins = np.append(True, is_side)[:-1]
    coefficients, is_term = (kind == NUMBER) & ~is_side, kind <= NUMBER
    multiplied = np.append(False, coefficients)[:-1]
    require(is_side[-1:])
    # What may follow the end of a row, a label, a coefficient, a variable and a comparison:
    require(~begins | (kind == LABEL) | (is_term & part.starts_line))
    require((before != LABEL) | is_term)
    require(~multiplied | ((kind == VARIABLE) & ~part.signed))
    require((before != VARIABLE) | compares | (is_term & part.signed))
    require(~is_side | (kind == NUMBER))

    at = np.flatnonzero(compares)
    columns, factors = part.terms(coefficients)
    require_size(count, len(at), len(columns))
    starts = np.append(np.int32(0), np.cumsum(kind == VARIABLE, dtype=np.int32)[at])
    return (
        sp.csr_array((factors, columns, starts), shape=(len(at), count)),
        np.where(kind[at] == LESS, -np.inf, part.value[at + 1]),
        np.where(kind[at] == GREATER, np.inf, part.value[at + 1]),
        kind[begins] == LABEL,
    )


def _row_names(labels: list[str], labelled: Flags) -> list[str]:
    if labelled.all():
        return labels
    given = iter(labels)
    return [next(given) if has else f"r{row}" for row, has in enumerate(labelled.tolist())]


def _columns(sections: list[tuple[str, _Part]], count: int) -> tuple[Floats, Floats, Bytes]:
    lower, upper = np.zeros(count), np.full(count, np.inf)
    kind, binary = np.zeros(count, np.uint8), np.zeros(count, bool)
    for section, part in sections:
        if section == "bounds":
            _bound(part, lower, upper)
        elif section in _KINDS:
            require((part.kind == VARIABLE) & ~part.signed)
            kind[part.column] |= _KINDS[section]
            binary[part.column] |= section == "binaries"
    lower[binary], upper[binary] = np.maximum(lower[binary], 0.0), np.minimum(upper[binary], 1.0)
    require(lower <= upper)
    return lower, upper, kind


def _bound(part: _Part, lower: Floats, upper: Floats) -> None:
    lines, variables = np.flatnonzero(part.starts_line), np.flatnonzero(part.kind == VARIABLE)
    require(len(lines) == len(variables) and not part.signed[variables].any())
    sizes = np.diff(lines, append=len(part.kind))
    least, most, known = np.full(len(lines), np.nan), np.full(len(lines), np.nan), 0
    # Each form of line, and which of its tokens are the lower and the upper bound.
    forms: list[tuple[tuple[int, ...], int | None, int | None]] = [
        ((NUMBER, LESS, VARIABLE, LESS, NUMBER), 0, 4),
        ((NUMBER, LESS, VARIABLE), 0, None),
        ((NUMBER, GREATER, VARIABLE), None, 0),
        ((VARIABLE, LESS, NUMBER), None, 2),
        ((VARIABLE, GREATER, NUMBER), 2, None),
        ((VARIABLE, EQUAL, NUMBER), 2, 2),
        ((VARIABLE, FREE), None, None),
    ]
    for form, *places in forms:
        these = np.flatnonzero(sizes == len(form))
        for place, expected in enumerate(form):
            these = these[part.kind[lines[these] + place] == expected]
        known += len(these)
        for side, at, endless in zip((least, most), places, (-np.inf, np.inf), strict=True):
            if at is not None or FREE in form:
                side[these] = endless if at is None else part.value[lines[these] + at]
    require(known == len(lines))
    assign_in_order(lower, part.column[variables], least)
    assign_in_order(upper, part.column[variables], most)
