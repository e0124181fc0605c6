"""An LP file as arrays of tokens, if white space parts them all, bar a sign from its term."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from acpgnn.io.bulk.words import Packed, Words, key, require, stacked
from acpgnn.io.lp_tokens import COMPARISONS, SECTION
from acpgnn.io.text import read_paragraphs
from acpgnn.model.arrays import Bytes, Flags, Floats

VARIABLE, NUMBER, LABEL, LESS, GREATER, EQUAL, FREE, HEADING, _SIGN, _DROPPED = range(10)

_COMMENT = re.compile(r"\\.*")
_BY_INITIAL = np.full(256, VARIABLE, np.uint8)
_BY_INITIAL[list(b"0123456789.")] = NUMBER
_BY_INITIAL[list(b"<>=")] = EQUAL
_SENSES = {"<": LESS, ">": GREATER, "=": EQUAL}
_HEADING_STARTS = "min max sub suc s.t st st. st: laz use gen bou bin int sem sos pwl end"
_LOWER_CASE = np.uint64(0x2020202020202020)  # it changes other bytes too, but into no letter


@dataclass(frozen=True)
class Tokens:
    """Signs are part of the token that they stand before."""

    kind: Bytes
    starts_line: Flags
    signed: Flags
    negative: Flags
    # One for each token of that kind:
    variables: Packed
    numbers: Floats  # without their signs
    labels: Packed
    headings: list[str]


def tokenise(path: Path) -> Tokens:
    parts = [_tokens_of(Words(_COMMENT.sub("", text))) for text in read_paragraphs(path)]
    require(len(parts) > 0)
    kind, starts_line, signed, negative, numbers = (
        np.concatenate([getattr(part, field) for part in parts])
        for field in ("kind", "starts_line", "signed", "negative", "numbers")
    )
    kept = kind < _SIGN
    after_sign = np.append(False, kind == _SIGN)
    require(not after_sign[-1])
    after_sign = after_sign[:-1]
    signed |= after_sign
    require(~signed | (kind <= NUMBER) | ((kind == _SIGN) & ~after_sign))
    negative[1:] ^= negative[:-1] & after_sign[1:]
    starts_line[1:] = (starts_line[:-1] & after_sign[1:]) | (starts_line[1:] & ~after_sign[1:])
    return Tokens(
        kind[kept],
        starts_line[kept],
        signed[kept],
        negative[kept],
        stacked([part.variables for part in parts]),
        numbers,
        stacked([part.labels for part in parts]),
        [heading for part in parts for heading in part.headings],
    )


def _tokens_of(words: Words) -> Tokens:
    """Here a sign that is a word of its own is still a token."""
    headings = _headings(words)
    initials, is_label = words.bytes[words.begin], words.bytes[words.end - 1] == ord(":")
    negative = (initials == ord("-")) & ~is_label
    signed = negative | ((initials == ord("+")) & ~is_label)
    words.begin += signed
    words.end -= is_label
    kind, length = _BY_INITIAL[words.bytes[words.begin]], words.end - words.begin
    require(~is_label | (length > 0))
    kind[length == 0], kind[is_label] = _SIGN, LABEL
    for word, heading in headings.items():
        kind[word : word + len(heading.split())], kind[word] = _DROPPED, HEADING

    comparisons = np.flatnonzero(kind == EQUAL)
    heads, known = words.head(comparisons), 0
    for text, sense in COMPARISONS.items():
        these = comparisons[heads == key(text)]
        kind[these], known = _SENSES[sense], known + len(these)
    require(known == len(comparisons))
    letters = words.bytes[words.begin] | 32  # in lower case
    odd = np.flatnonzero((kind == VARIABLE) & ((letters == ord("i")) | (letters == ord("f"))))
    heads = words.head(odd) | _LOWER_CASE
    for text, meaning in (("inf", NUMBER), ("infinity", NUMBER), ("free", FREE)):
        kind[odd[(heads == key(text) | _LOWER_CASE) & (length[odd] == len(text))]] = meaning

    return Tokens(
        kind,
        words.starts_line,
        signed,
        negative,
        words.packed(np.flatnonzero(kind == VARIABLE)),
        words.numbers(np.flatnonzero(kind == NUMBER), forbidden=b"_dD"),
        words.packed(np.flatnonzero(kind == LABEL)),
        list(headings.values()),
    )


def _headings(words: Words) -> dict[int, str]:
    """By their first word. Each must have its line to itself."""
    lines = np.flatnonzero(words.starts_line)
    starts = (words.head(lines) & np.uint64(0xFFFFFF)) | _LOWER_CASE
    wanted = [key(start) | _LOWER_CASE for start in _HEADING_STARTS.split()]
    headings = {}
    for word in lines[np.isin(starts, wanted)].tolist():
        if match := SECTION.match(line := words.line_from(word)):
            require(match.end() == len(line))
            is_flush = words.bytes[words.begin[word] - 1] == ord("\n")
            require(is_flush or match.lastgroup != "end")  # it may be a name that was cut
            headings[word] = line
    return headings
