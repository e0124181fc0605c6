"""The words of the LP format."""

import re

_SECTIONS = {
    "minimize": r"minimi[sz]e|minimum|min",
    "maximize": r"maximi[sz]e|maximum|max",
    "constraints": r"subject\s+to|such\s+that|s\.t\.|st\.?|lazy\s+constraints|user\s+cuts",
    "general_constraints": r"general\s+constraints?|gen\s*cons",
    "bounds": r"bounds?",
    "binaries": r"binaries|binary|bin",
    "generals": r"generals?|gen|integers?|int",
    "semis": r"semi-continuous|semis?",
    "sos": r"sos[12]?",
    "pwl": r"pwlobj",
    "end": r"end",
}
_ANY_SECTION = "|".join(f"(?P<{name}>{words})" for name, words in _SECTIONS.items())
SECTION = re.compile(rf"\s*(?:{_ANY_SECTION})(?=\s|$|:\s*$)", re.IGNORECASE)

NAME = re.compile(r"[^\s+\-*^<>=:\[\]\d.\\](?:\[[^\]\s]*\]|\([^)\s]*\)|[^\s+\-*^<>=:\\])*")
_LABEL = r"(?<![^\s])[^\s:<>=]+\s*::?"
_NUMBER = r"(?:\d+(?:,\d+)*\.?\d*(?:,\d+)?|\.\d+)(?:[eE][-+]?\d+)?"
TOKEN = re.compile(rf"{_LABEL}|<?->|[<>]=?|=[<>=]?|{_NUMBER}|{NAME.pattern}|\S")

COMPARISONS = {"<": "<", "<=": "<", "=<": "<", ">": ">", ">=": ">", "=>": ">", "=": "=", "==": "="}
SPECIAL_NUMBERS = ("inf", "infinity", "nan")
