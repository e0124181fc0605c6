"""The LP format of CPLEX, as Gurobi, SCIP, HiGHS, PuLP and Pyomo write it."""

import re
from collections.abc import Iterator
from itertools import chain, islice, pairwise
from pathlib import Path

import numpy as np

from acpgnn.errors import InputError, unsupported
from acpgnn.io.draft import Draft, parse_coefficient
from acpgnn.io.lp_ending import MISSING_END, has_known_writer, is_whole_without_end
from acpgnn.io.lp_headings import Headings
from acpgnn.io.lp_tokens import COMPARISONS, NAME, SPECIAL_NUMBERS, TOKEN
from acpgnn.io.text import line_error, parse_number, read_lines
from acpgnn.model.arrays import INTEGER, SEMI_CONTINUOUS
from acpgnn.model.problem import Problem
from acpgnn.model.tolerance import bounds_cross

# Sections arrive as tokens that start with a space, which no other token can.
_END_OF_FILE = " eof"
_UNSUPPORTED = {
    " sos": "SOS constraints",
    " general_constraints": "general (indicator, min, max and similar) constraints",
    " pwl": "piecewise-linear objectives",
}
_FLIPPED = {"<": ">", ">": "<", "=": "="}
# lp_solve has C's comments, and its objective is one statement, which a semicolon ends.
_LP_SOLVE = re.compile(r"\s*(/\*|//|((max|min)(imi[sz]e)?\s*:[^;:]*|[^;:<>=]*);)", re.IGNORECASE)
_LP_SOLVE_LINES = 1000


def read_lp(path: Path) -> Problem:
    reader = _Reader(path)
    try:
        reader.read_sections()
    except InputError:
        raise
    except ValueError as error:
        if _LP_SOLVE.match("\n".join(text for _, text in islice(_content(path), _LP_SOLVE_LINES))):
            raise InputError(
                f"{path} is in lp_solve's LP format, and acpgnn reads CPLEX's. Convert it with: "
                f"lp_solve -parse {path.name} -wfmps model.mps"
            ) from error
        cut_off = reader.token == _END_OF_FILE
        message = MISSING_END if cut_off else str(error)
        raise line_error(path, reader.line, message) from error
    return reader.finish()


def _content(path: Path) -> Iterator[tuple[int, str]]:
    for number, raw in enumerate(read_lines(path), 1):
        text = raw.partition("\\")[0].replace("\u2212", "-")
        if text and not text.isspace():
            yield number, text


class _Reader:
    def __init__(self, path: Path) -> None:
        self._draft = Draft(path)
        self.line = 0
        self._previous_line = 0
        self._row_names: set[str] = set()
        self._binaries: dict[int, int] = {}
        self._bounded: set[int] = set()
        self._tokens = self._tokenise(path)
        self.token = ""

    def _tokenise(self, path: Path) -> Iterator[str]:
        headings = Headings(self._draft.columns, lambda: has_known_writer(path))
        for (self.line, text), (_, following) in pairwise(chain(_content(path), [(0, "")])):
            if heading := headings.find(text, self.token, following):
                yield f" {heading.lastgroup}"
                text = text[heading.end() :].removeprefix(":")
                if text.strip().lower() == "multi-objectives":
                    raise unsupported("multiple objectives")
            yield from TOKEN.findall(text)

    def _advance(self) -> str:
        token, self._previous_line = self.token, self.line
        self.token = next(self._tokens, _END_OF_FILE)
        return token

    def read_sections(self) -> None:
        self._advance()
        if self.token == _END_OF_FILE:
            raise InputError(f"{self._draft.path} is empty")
        if self.token not in (" minimize", " maximize"):
            raise self._expected("Minimize or Maximize")
        self._draft.maximize = self._advance() == " maximize"
        self._objective()
        statements = {
            " constraints": self._constraint,
            " bounds": self._bound,
            " binaries": self._binary,
            " generals": lambda: self._mark(INTEGER),
            " semis": lambda: self._mark(SEMI_CONTINUOUS),
        }
        section = ""
        while self.token != " end":
            if self.token == _END_OF_FILE and self._may_end_in(section.strip()):
                return
            if self.token not in statements and self.token not in _UNSUPPORTED:
                raise self._expected("+, - or a section such as Subject To")
            section = self._advance()
            while self.token[0] != " ":
                if section in _UNSUPPORTED:
                    raise unsupported(_UNSUPPORTED[section])
                statements[section]()
        self._advance()
        if self.token != _END_OF_FILE:
            raise ValueError("there is text after End")

    def _may_end_in(self, section: str) -> bool:
        binary, bounded = np.zeros((2, len(self._draft.columns)), bool)
        binary[list(self._binaries)], bounded[list(self._bounded)] = True, True
        return is_whole_without_end(self._draft.path, section, binary, bounded)

    def finish(self) -> Problem:
        draft = self._draft
        for column, line in self._binaries.items():
            draft.lower[column] = max(draft.lower[column], 0.0)
            draft.upper[column] = min(draft.upper[column], 1.0)
            draft.note_bounds(column, line)
        for row, name in enumerate(draft.row_names):
            if not name:
                name = f"r{row}"
                while name in self._row_names:
                    name += "_"
                draft.row_names[row] = name
        return draft.finish(by_column=False)

    def _objective(self) -> None:
        self._label()
        terms, self._draft.offset = self._expression("quadratic objectives")
        for column, value in terms:
            self._draft.cost[column] += value

    def _constraint(self) -> None:
        draft, name = self._draft, self._label()
        if name in self._row_names:
            self.line = self._previous_line
            raise ValueError(f"duplicate constraint name {name!r}")
        if self.token.endswith("::") or (name.upper() in ("S1", "S2") and self.token[-1] == ":"):
            raise unsupported("SOS constraints")
        sides = {"<": np.inf, ">": -np.inf}
        terms, constant = self._expression("quadratic constraints")
        comparison = self._comparison()
        side = None if terms else self._side_if_alone()
        if not terms and side is None:  # number <= expression [<= number]
            first = constant
            terms, constant = self._expression("quadratic constraints", self._pending)
            _set_side(sides, _FLIPPED[comparison], first - constant)
            if self.token in COMPARISONS:
                _set_side(sides, self._comparison(), self._number() - constant)
        else:
            _set_side(sides, comparison, (self._number() if side is None else side) - constant)
        if self.token in ("->", "<->"):
            raise unsupported("indicator constraints")
        if self.line == self._previous_line and self.token[0] != " " and self.token[-1] != ":":
            raise self._expected("the end of the constraint (its right side must be one number)")
        if sides[">"] > sides["<"] and bounds_cross(sides[">"], sides["<"]):
            self.line = self._previous_line
            raise ValueError(f"the constraint has crossed bounds: {sides['>']:g}, {sides['<']:g}")
        if name:
            self._row_names.add(name)
        draft.row_names.append(name)
        draft.row_lower.append(sides[">"])
        draft.row_upper.append(sides["<"])
        draft.starts.append(len(draft.entry_index))
        for column, value in terms:
            draft.entry_index.append(column)
            draft.entry_value.append(value)

    def _side_if_alone(self) -> float | None:
        """After a side without variables: an empty row's number, or the start of an expression."""
        sign = self._sign()
        self._pending: tuple[float, bool] | None = (sign, False)
        if not self._at_number():
            return None
        value = sign * parse_number(self._advance())
        self._pending = (value, True)
        ends_here = self.line > self._previous_line or self.token[0] == " "
        return value if ends_here or self.token[-1] == ":" else None

    def _expression(
        self, if_quadratic: str, pending: tuple[float, bool] | None = None
    ) -> tuple[list[tuple[int, float]], float]:
        """Terms and their constant. `pending` is a factor, and whether it had digits."""
        terms: list[tuple[int, float]] = []
        constant, first = 0.0, True
        while first or self.token in ("+", "-"):
            factor, numbered = pending or (self._sign(), False)
            if not numbered and self._at_number():
                text = self._advance()
                is_side = self.token in COMPARISONS
                factor *= parse_number(text) if is_side else parse_coefficient(text)
                numbered = True
            if numbered and self.token == "*":
                self._advance()
            if self.token == "[":
                raise unsupported(if_quadratic)
            if self._at_name():
                terms.append((self._variable(), factor))
                if self.token in ("^", "*"):
                    raise unsupported(if_quadratic)
            elif numbered:
                constant += factor
            elif not first:
                raise self._expected("a number or a variable")
            first, pending = False, None
        return terms, constant

    def _bound(self) -> None:
        draft, line = self._draft, self.line
        sides = {}
        if self.token in ("+", "-") or self._at_number():
            value = self._number()
            sides[_FLIPPED[self._comparison()]] = value
        column = self._variable()
        if self.token.lower() == "free":
            self._advance()
            sides = {">": -np.inf, "<": np.inf}
        elif self.token in COMPARISONS or not sides:
            comparison = self._comparison()
            sides[comparison] = self._number()
        draft.lower[column] = sides.get("=", sides.get(">", draft.lower[column]))
        draft.upper[column] = sides.get("=", sides.get("<", draft.upper[column]))
        draft.note_bounds(column, line)
        self._bounded.add(column)

    def _binary(self) -> None:
        line = self.line
        self._binaries[self._mark(INTEGER)] = line

    def _mark(self, kind: int) -> int:
        column = self._variable()
        self._draft.kind[column] |= kind
        return column

    def _label(self) -> str:
        if self.token.endswith("::"):
            raise unsupported("SOS constraints")
        return self._advance()[:-1].rstrip() if self.token.endswith(":") else ""

    def _variable(self) -> int:
        if not self._at_name():
            raise self._expected("a variable")
        column = self._draft.columns.get(self.token)
        if column is None:
            column = self._draft.add_column(self.token)
        self._advance()
        return column

    def _comparison(self) -> str:
        if self.token not in COMPARISONS:
            raise self._expected("+, -, <=, >= or =")
        return COMPARISONS[self._advance()]

    def _sign(self) -> float:
        sign = 1.0
        while self.token in ("+", "-"):
            sign *= -1 if self._advance() == "-" else 1
        return sign

    def _number(self) -> float:
        sign = self._sign()
        if not self._at_number():
            raise self._expected("a number")
        value = sign * parse_number(self.token)
        self._advance()
        return value

    def _at_number(self) -> bool:
        token = self.token
        if token[-1] == ":" or not (token[0] in "0123456789." or token.lower() in SPECIAL_NUMBERS):
            return False
        if "," in token or token[0] in "nN.":
            parse_number(token)  # fails while the line is still this token's
        return True

    def _at_name(self) -> bool:
        token = self.token
        return token in self._draft.columns or (
            token[-1] != ":" and token.lower() not in SPECIAL_NUMBERS and bool(NAME.match(token))
        )

    def _expected(self, what: str) -> ValueError:
        found = "a section heading" if self.token[0] == " " else repr(self.token[:60])
        return ValueError(f"expected {what}, found {found}")


def _set_side(sides: dict[str, float], comparison: str, value: float) -> None:
    for side in "<>" if comparison == "=" else comparison:
        sides[side] = value
