"""A table as terminal output, CSV, Markdown, LaTeX or HTML. Users' names stay text in each."""

import csv
import html
import io
import re
from collections.abc import Callable
from typing import Any

import rich.box
import rich.table
from rich.text import Text

from acpgnn.evaluation.tables import Best, Table
from acpgnn.runtime.printable import printable

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
} | {character: "\\" + character for character in "&%$#_{}"}


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return f"{cell:.8g}"
    return printable(cell.text if isinstance(cell, Best) else "" if cell is None else cell)


def _rendered(table: Table, escape: Callable[[str], str], bold: str) -> list[list[str]]:
    return [
        [bold % escape(_text(c)) if isinstance(c, Best) else escape(_text(c)) for c in row]
        for row in [table.headings, *table.rows]
    ]


def _alignment(table: Table, left: str, right: str) -> list[str]:
    return [left if i < table.text_columns else right for i in range(len(table.headings))]


def for_terminal(table: Table) -> rich.table.Table:
    shown = rich.table.Table(title=Text(_text(table.title)), box=rich.box.SIMPLE_HEAD)
    for number, heading in enumerate(table.headings):
        left = number < table.text_columns
        shown.add_column(heading, justify="left" if left else "right", overflow="fold")
    for row in table.rows:
        shown.add_row(*(Text(_text(c), "bold" if isinstance(c, Best) else "") for c in row))
    return shown


def as_csv(table: Table) -> str:
    def safe(cell: Any) -> Any:
        if not isinstance(cell, str | Best):
            return cell
        text = _text(cell)
        return f"'{text}" if text.lstrip().startswith(tuple("=+-@")) else text  # not a formula

    output = io.StringIO()
    rows = [table.headings, *([safe(cell) for cell in row] for row in table.rows)]
    csv.writer(output, lineterminator="\n").writerows(rows)
    return output.getvalue()


def escape_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]|~$!#])", r"\\\1", html.escape(printable(text), quote=False))


def as_markdown(table: Table) -> str:
    heading, *rows = _rendered(table, escape_markdown, "**%s**")
    lines = [heading, _alignment(table, "---", "---:"), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def as_latex(table: Table) -> str:
    def escape(text: str) -> str:
        return "".join(_LATEX.get(character, character) for character in text)

    heading, *rows = _rendered(table, escape, r"\textbf{%s}")
    lines = [rf"\begin{{tabular}}{{{''.join(_alignment(table, 'l', 'r'))}}}", r"\hline"]
    lines.append(" & ".join(heading) + r" \\")
    for number, row in enumerate(rows):
        if number == 0 or (table.text_columns > 1 and row[0]):
            lines.append(r"\hline")
        lines.append(" & ".join(row) + r" \\")
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])


def as_html(table: Table) -> str:
    lines = []
    for number, row in enumerate(_rendered(table, html.escape, "<b>%s</b>")):
        tag = "td" if number else "th"
        cells = zip(_alignment(table, "text", "number"), row, strict=True)
        lines.append("".join(f'<{tag} class="{kind}">{cell}</{tag}>' for kind, cell in cells))
    return "<table>\n" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>"
