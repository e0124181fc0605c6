"""Solution files: MIPLIB's format out; that and Gurobi's, SCIP's and HiGHS's in."""

import contextlib
import logging
import math
import operator
import os
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from acpgnn.errors import InputError
from acpgnn.io.text import line_error, parse_number, read_lines, write_lines
from acpgnn.model.arrays import Floats
from acpgnn.model.problem import Problem

_OBJECTIVE_LINE = re.compile(r"=obj=|objective value:|# Objective value", re.IGNORECASE)
_NO_SOLUTION = re.compile(r"=infeas=|no solution available|None$")
_SCIP_COST = re.compile(r"\s+\(obj:[^)]*\)$")
_log = logging.getLogger("acpgnn")

Lines = Iterator[tuple[int, str]]


def write_solution(problem: Problem, x: ArrayLike, path: str | os.PathLike[str]) -> None:
    """Write `=obj= VALUE`, then `NAME VALUE` for each nonzero variable, atomically.

    Args:
        problem: The model, for its names and its objective.
        x: A value for each variable.
        path: The file.

    Raises:
        InputError: If `x` has another length, or the file cannot be written.
    """
    point = np.asarray(x, dtype=float)
    if point.shape != (problem.num_columns,):
        raise InputError(f"a solution must be {problem.num_columns} numbers")
    nonzero = np.flatnonzero(point)
    # This runs between Ctrl-C and the exit, so each distinct value is formatted only once.
    distinct, which = np.unique(point[nonzero], return_inverse=True)
    texts = [f" {value!r}".removesuffix(".0") for value in distinct.tolist()]
    names = map(problem.column_name, nonzero.tolist())
    lines = map(operator.add, names, map(texts.__getitem__, which.tolist()))
    write_lines(Path(path), chain([f"=obj= {problem.objective(point)!r}"], lines))


def read_solution(problem: Problem, path: str | os.PathLike[str]) -> Floats:
    """Read a solution that acpgnn, Gurobi, SCIP or HiGHS wrote.

    Args:
        problem: The model, whose names the values are matched by.
        path: The file.

    Returns:
        A value for each variable. Those that the file leaves out are zero.

    Raises:
        InputError: If the file cannot be read, holds no solution, or names an unknown variable.
    """
    return np.nan_to_num(read_given_values(problem, Path(path)))


def read_given_values(problem: Problem, path: Path, quiet: bool = False) -> Floats:
    """As `read_solution`, with NaN for the variables left out."""
    index = {name: j for j, name in enumerate(problem.column_names)}
    x = np.full(problem.num_columns, np.nan)
    has_content, claim = False, ""
    for number, line in _value_lines(path):
        name, text = _name_and_value(line)
        if name not in index:
            if _NO_SOLUTION.match(line):
                raise line_error(path, number, "the file says that there is no solution")
            if _OBJECTIVE_LINE.match(line):
                has_content, claim = True, text
                continue
            if line.startswith(("#", "solution status:")):
                continue
        try:
            if name not in index:
                raise ValueError(f"unknown variable {name!r}" if name else "expected NAME VALUE")
            if not np.isnan(x[index[name]]):
                raise ValueError(f"duplicate value for {name!r}")
            x[index[name]] = parse_number(text)
            if np.isinf(x[index[name]]):
                raise ValueError(f"the value of {name!r} is infinite")
        except ValueError as error:
            raise line_error(path, number, str(error)) from error
        has_content = True
    if not has_content:
        raise InputError(f"{path} is empty")
    # Gurobi and Pyomo write an objective constant as a fixed column, which solutions omit.
    for name in ("Constant", "ONE_VAR_CONSTANT"):
        column = index.get(name)
        if column is not None and np.isnan(x[column]):
            x[column] = 1 if problem.lower[column] == problem.upper[column] == 1 else np.nan
    if not quiet:
        _compare_claim(path, claim, problem.objective(np.nan_to_num(x)))
    return x


def _compare_claim(path: Path, claim: str, objective: float) -> None:
    """Zeros are optional, so only the stated objective can show that lines are missing."""
    with contextlib.suppress(ValueError):
        if not math.isclose(parse_number(claim), objective, rel_tol=1e-5, abs_tol=1e-5):
            _log.warning(
                "%s states the objective %s, and its values give %.10g: it may be truncated or "
                "partial, or belong to another model", path, claim, objective,
            )  # fmt: skip


def _name_and_value(line: str) -> tuple[str, str]:
    *name, value = (_SCIP_COST.sub("", line) if line.endswith(")") else line).rsplit(None, 1)
    return "".join(name), value


def _value_lines(path: Path) -> Lines:
    lines = ((n, text) for n, line in enumerate(read_lines(path), 1) if (text := line.strip()))
    for number, line in lines:
        if line == "Model status":
            yield from _highs_raw(path, lines)
            return
        if line == "Columns":
            yield from _highs_table(lines)
            return
        yield number, line


def _highs_raw(path: Path, lines: Lines) -> Lines:
    for number, line in lines:
        if line == "None":
            yield number, line
        if header := re.fullmatch(r"# Columns (-?)(\d+)( sparse)?", line):
            yield number, "=obj="
            for _ in range(int(header[2])):
                number, line = next(lines, (number, ""))
                if not line:
                    raise line_error(path, number, "the file is truncated")
                yield number, line.rsplit(None, 1)[0] if header[1] else line  # sparse: has an index
            return
    raise InputError(f"{path} is truncated: it has no '# Columns' line")


def _highs_table(lines: Lines) -> Lines:
    """Index, an optional status, lower, upper, primal, ..., name."""
    next(lines, None)
    for number, line in lines:
        if line == "Rows":
            return
        fields = [field for field in line.split()[1:-1] if not field.isupper()]
        yield number, f"{line.split()[-1]} {fields[2]}" if len(fields) > 2 else line
