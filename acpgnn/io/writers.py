"""Write free MPS and LP."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from acpgnn.io.lp_tokens import NAME, SECTION, SPECIAL_NUMBERS
from acpgnn.io.portability import caveats
from acpgnn.io.text import write_lines
from acpgnn.model.arrays import INTEGER, SEMI_CONTINUOUS, SEMI_INTEGER
from acpgnn.model.problem import Problem

_TERMS_PER_LINE = 6
# After SC, HiGHS forgets that a column stood between integer markers.
_UPPER_CODES = {SEMI_CONTINUOUS: "SC", SEMI_INTEGER: "SI"}
_log = logging.getLogger("acpgnn")


def write_mps(problem: Problem, path: Path) -> None:
    columns, rows = _legal_names(problem, _mps_name)
    write_lines(path, _mps_lines(problem, columns, rows))
    _warn_of_caveats(problem, ".mps", columns, rows)


def write_lp(problem: Problem, path: Path) -> None:
    columns, rows = _legal_names(problem, _lp_name)
    write_lines(path, _lp_lines(problem, columns, rows))
    _warn_of_caveats(problem, ".lp", columns, rows)


def _warn_of_caveats(
    problem: Problem, suffix: str, columns: Sequence[str], rows: Sequence[str]
) -> None:
    own = [*(columns if problem._column_names else ()), *(rows if problem._row_names else ())]
    for caveat in caveats(problem, suffix, own):
        _log.warning("%s", caveat)


def _mps_name(name: str) -> str:
    return "_".join(name.split()) if name not in ("*", "'MARKER'") else f"_{name}"


def _lp_name(name: str) -> str:
    reserved = SECTION.match(name) or name.lower() in (*SPECIAL_NUMBERS, "free")
    if NAME.fullmatch(name) and not reserved and not re.search(r"[:\\]", name):
        return name
    return "_" + re.sub(r"[\s+\-*^<>=:\\]", "_", name)


def _legal_names(problem: Problem, legal: Callable[[str], str]) -> list[Sequence[str]]:
    lists = []
    for names, own in (
        (problem.column_names, problem._column_names),
        (problem.row_names, problem._row_names),
    ):
        illegal = [i for i, name in enumerate(own or ()) if legal(name) != name]
        if illegal:
            names, taken = list(names), set(names)
            example = names[illegal[0]]
            for i in illegal:
                names[i] = _unused(legal(names[i]), taken)
            _log.warning(
                "this format cannot hold %d of the names: %r is written as %r",
                len(illegal), example, names[illegal[0]],
            )  # fmt: skip
        lists.append(names)
    return lists


def _unused(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def _number(value: float) -> str:
    return repr(max(min(value, 1e30), -1e30)).removesuffix(".0")


def _column_table(
    problem: Problem, names: Sequence[str]
) -> Iterator[tuple[str, float, float, int]]:
    columns = (problem.lower.tolist(), problem.upper.tolist(), problem.integrality.tolist())
    return zip(names, *columns, strict=True)


def _mps_lines(problem: Problem, columns: Sequence[str], rows: Sequence[str]) -> Iterator[str]:
    objective = _unused("obj", {name for name in rows if name.startswith("obj")})
    # HiGHS takes a set that is named like a row or a column for that row or column.
    rhs, rng = (_unused(n, {row for row in rows if row.startswith(n)}) for n in ("RHS", "RNG"))
    bound = _unused("BOUND", {name for name in columns if name.startswith("BOUND")})
    lower, upper = problem.row_lower, problem.row_upper
    bounded = np.isfinite(lower), np.isfinite(upper)
    # A range is added to the smaller side, which loses the least to rounding.
    from_lower = bounded[0] & (np.abs(lower) <= np.abs(upper))
    senses = np.select([lower == upper, from_lower, bounded[1]], ["E", "G", "L"], "N").tolist()
    yield f"NAME {' '.join(problem.name.split())}"
    if problem.maximize:
        yield from ("OBJSENSE", "    MAX")
    yield from ("ROWS", f" N  {objective}")
    yield from (f" {sense}  {name}" for sense, name in zip(senses, rows, strict=True))
    yield "COLUMNS"
    yield from _mps_columns(problem, columns, rows, objective)
    yield "RHS"
    if problem.offset:
        yield f"    {rhs}  {objective}  {_number(-problem.offset)}"
    sides = np.select([from_lower, bounded[1]], [lower, upper], 0.0)
    for name, side in zip(rows, sides.tolist(), strict=True):
        if side:
            yield f"    {rhs}  {name}  {_number(side)}"
    ranged = np.flatnonzero(bounded[0] & bounded[1] & (lower < upper)).tolist()
    if ranged:
        yield "RANGES"
        yield from (f"    {rng}  {rows[i]}  {_number(float(upper[i] - lower[i]))}" for i in ranged)
    yield "BOUNDS"
    for name, least, most, kind in _column_table(problem, columns):
        if (kind, least, most) == (INTEGER, 0, 1):
            yield f" BV {bound}  {name}"
            continue
        if least != 0:
            yield (
                f" LO {bound}  {name}  {_number(least)}"
                if least > -np.inf
                else f" MI {bound}  {name}"
            )
        if kind >= SEMI_CONTINUOUS or most < np.inf:
            yield f" {_UPPER_CODES.get(kind, 'UP')} {bound}  {name}  {_number(most)}"
        elif kind == INTEGER:
            yield f" PL {bound}  {name}"
    yield "ENDATA"


def _mps_columns(
    problem: Problem, columns: Sequence[str], rows: Sequence[str], objective: str
) -> Iterator[str]:
    matrix = problem.matrix.tocsc()
    starts, in_markers = matrix.indptr.tolist(), False
    kinds, costs = problem.integrality.tolist(), problem.cost.tolist()
    for j, name in enumerate(columns):
        if bool(kinds[j] & INTEGER) != in_markers:
            in_markers = not in_markers
            yield f"    MARKER  'MARKER'  '{'INTORG' if in_markers else 'INTEND'}'"
        span = slice(starts[j], starts[j + 1])
        if costs[j] or span.start == span.stop:
            yield f"    {name}  {objective}  {costs[j]!r}"
        for i, value in zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True):
            yield f"    {name}  {rows[i]}  {value!r}"
    if in_markers:
        yield "    MARKER  'MARKER'  'INTEND'"


def _lp_lines(problem: Problem, columns: Sequence[str], rows: Sequence[str]) -> Iterator[str]:
    def terms(indices: Sequence[int], values: Sequence[float]) -> str:
        parts = [f" {v:+} {columns[j]}" for j, v in zip(indices, values, strict=True)]
        lines = range(0, len(parts), _TERMS_PER_LINE)
        return "\n".join("".join(parts[at : at + _TERMS_PER_LINE]) for at in lines)

    taken, nothing = set(rows), terms([0], [0.0]) if problem.num_columns else ""
    yield "Maximize" if problem.maximize else "Minimize"
    # Zero costs are written too: the first mention of each variable fixes the column order.
    constant = f" {problem.offset:+}" if problem.offset else ""
    objective = terms(range(problem.num_columns), problem.cost.tolist())
    yield f" {_unused('obj', taken)}:{objective}{constant}"
    yield "Subject To"
    matrix, starts = problem.matrix, problem.matrix.indptr.tolist()
    sides = zip(rows, problem.row_lower.tolist(), problem.row_upper.tolist(), strict=True)
    for i, (name, lower, upper) in enumerate(sides):
        span = slice(starts[i], starts[i + 1])
        left = terms(matrix.indices[span].tolist(), matrix.data[span].tolist()) or nothing
        if lower == upper:
            yield f" {name}:{left} = {_number(upper)}"
        elif upper == np.inf:
            yield f" {name}:{left} >= {_number(lower)}"
        else:
            yield f" {name}:{left} <= {_number(upper)}"
            if lower > -np.inf:  # few readers take a two-sided row
                yield f" {_unused(f'{name}_lower', taken)}:{left} >= {_number(lower)}"
    yield "Bounds"
    lists: dict[str, list[str]] = {"Binaries": [], "Generals": [], "Semi-Continuous": []}
    for name, least, most, kind in _column_table(problem, columns):
        binary = (kind, least, most) == (INTEGER, 0, 1)
        if not binary and (least, most) != (0, np.inf):
            yield f" {least!r} <= {name} <= {most:+}"
        if kind & INTEGER:
            lists["Binaries" if binary else "Generals"].append(f" {name}")
        if kind >= SEMI_CONTINUOUS:
            lists["Semi-Continuous"].append(f" {name}")
    for heading, names in lists.items():
        yield from [heading, *names] if names else ()
    yield "End"
