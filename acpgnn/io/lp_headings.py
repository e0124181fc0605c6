"""Tell an LP file's section headings from variables and rows that are named like them."""

import re
from collections.abc import Callable, Container

from acpgnn.io.lp_tokens import SECTION

_LISTS = ("binaries", "generals", "semis")
_OBJECTIVES = ("minimize", "maximize")
_OPERATORS = tuple("+-<>=")


class Headings:
    """Follows the file's layout, since a bare `bin` in a list of names can be either."""

    def __init__(self, columns: Container[str], end_is_flush: Callable[[], bool]) -> None:
        self._columns, self._end_is_flush = columns, end_is_flush
        self._section = ""
        self._indent = 0
        self._capitalised = False
        self._section_is_indented = False
        self._body_is_indented = True

    def find(self, text: str, previous: str, following: str) -> re.Match[str] | None:
        """The heading that the line starts with. `previous` is a token, `following` a line."""
        match = SECTION.match(text)
        if match and (not self._section or self._is_heading(match, previous, following)):
            self._section, self._indent = str(match.lastgroup), _indent(text)
            self._capitalised = match.group().lstrip()[0].isupper()
            self._section_is_indented = False
            return match
        if self._section in _LISTS or self._body_is_indented:
            indented = _indent(text) > self._indent
            self._section_is_indented |= indented
            self._body_is_indented &= indented
        return None

    def _is_heading(self, match: re.Match[str], previous: str, following: str) -> bool:
        word, rest = match.group().strip(), match.string[match.end() :].strip()
        section, indented = match.lastgroup, _indent(match.string) > self._indent
        if section == "end" and not rest and not following:
            return not (indented and self._end_is_flush())  # or it is a name that was cut
        if previous in ("+", "-") or (indented and word in self._columns):
            return False
        if rest[:1] in ("+", "-"):
            return section == "constraints" and not indented and self._section in _OBJECTIVES
        if rest != ":" and (rest[:1] in tuple("<>=:") or rest.lower() == "free"):
            return False
        if self._section in _LISTS:
            return word not in self._columns or self._ends_list(word, str(section))
        if section in _LISTS and not rest:  # perhaps the middle of a wrapped expression
            after = SECTION.match(following)
            before_rows = after is not None and after.lastgroup == "constraints"
            wrapped = following.lstrip().startswith(_OPERATORS)
            return not (wrapped or (before_rows and self._section in _OBJECTIVES))
        return True

    def _ends_list(self, word: str, section: str) -> bool:
        """For a variable's name that stands where a heading would."""
        if section in (self._section, "end", "constraints", *_OBJECTIVES):
            return False
        if self._section_is_indented:
            return True
        if word[0].isupper() != self._capitalised:
            return False
        if self._body_is_indented:
            return True
        raise ValueError(
            f"{word!r} could be a variable or a section heading; "
            "indent the names in this list, or rename the variable"
        )


def _indent(text: str) -> int:
    return len(text) - len(text.lstrip())
