"""Text as arrays of words, which can be compared, numbered and parsed without a Python loop."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from acpgnn.io.text import parse_number
from acpgnn.model.arrays import Flags, Floats

# A column for each word, and a row for each eight of its bytes, padded with zeros.
Packed = NDArray[np.uint64]
Positions = NDArray[np.intp]

_LONGEST_WORD = 256  # bytes; every word takes the room of the longest
_MASKS = np.array([2 ** (8 * length) - 1 for length in range(9)], np.uint64)
_ODD_CHARACTER = re.compile(r"[^\S\t\n ]|\u2212")  # white space to Python, or a minus sign
_MIXER = 0x9E3779B97F4A7C15  # 2**64 over the golden ratio


class UnusualError(Exception):
    """The file is left to the line-by-line reader."""


def require(condition: object) -> None:
    if not np.all(condition):  # type: ignore[call-overload]
        raise UnusualError


class Words:
    """Those of some whole lines."""

    def __init__(self, text: str) -> None:
        require(text.isascii() or not _ODD_CHARACTER.search(text))
        self._text = b"\n" + text.encode() + b" " * 8
        self.bytes = data = np.frombuffer(self._text, np.uint8)
        controls = np.flatnonzero(data < 32)
        line_ends = controls[data[controls] == 10]
        require(len(line_ends) + np.count_nonzero(data[controls] == 9) == len(controls))
        blank = data <= 32
        edges = np.flatnonzero(blank[:-1] != blank[1:]) + 1
        self.begin, self.end = edges[::2].copy(), edges[1::2].copy()
        self.count = len(self.begin)
        starts_line = np.zeros(self.count + 1, bool)
        starts_line[np.searchsorted(self.begin, line_ends)] = True
        self.starts_line: Flags = starts_line[:-1]
        self._eights = np.ndarray(len(data) - 7, "<u8", self._text, strides=(1,))

    def line_from(self, word: int) -> str:
        begin = self.begin[word]
        return self._text[begin : self._text.index(b"\n", begin)].decode().rstrip()

    def head(self, words: Positions) -> NDArray[np.uint64]:
        """The first eight bytes, to compare with a `key`."""
        begin = self.begin[words]
        return self._eights[begin] & _MASKS[np.minimum(self.end[words] - begin, 8)]

    def packed(self, words: Positions) -> Packed:
        begin = self.begin[words]
        length = self.end[words] - begin
        longest = int(length.max(initial=1))
        require(longest <= _LONGEST_WORD)
        packed = np.zeros((-(-longest // 8), len(words)), np.uint64)
        packed[0] = self._eights[begin] & _MASKS[np.minimum(length, 8)]
        for row in range(1, len(packed)):
            long = np.flatnonzero(length > 8 * row)
            mask = _MASKS[np.minimum(length[long] - 8 * row, 8)]
            packed[row, long] = self._eights[begin[long] + 8 * row] & mask
        return packed

    def numbers(self, words: Positions, forbidden: bytes = b"") -> Floats:
        """Each distinct one is parsed once, by Python, so that it rounds as it does elsewhere."""
        packed = self.packed(words)
        codes, firsts = numbered(packed)
        text = _joined(packed[:, firsts])
        require(not any(character in text for character in forbidden))
        try:
            try:
                values = np.fromiter(map(float, text.split()), float, len(firsts))
            except ValueError:
                values = np.array([parse_number(each) for each in text.decode().split()])
        except ValueError:
            raise UnusualError from None
        require(values == values)
        return values[codes]


def key(word: str) -> np.uint64:
    return np.uint64(int.from_bytes(word.encode(), "little"))


def stacked(parts: Sequence[Packed]) -> Packed:
    shape = max(map(len, parts), default=1), sum(part.shape[1] for part in parts)
    whole, at = np.zeros(shape, np.uint64), 0
    for part in parts:
        whole[: len(part), at : at + part.shape[1]] = part
        at += part.shape[1]
    return whole


def as_text(packed: Packed) -> str:
    """A line for each word."""
    return _joined(packed).decode()


def numbered(packed: Packed) -> tuple[NDArray[np.int32], Positions]:
    """A number for each word, counted in order of first appearance; and where each first stands.

    Words are thrown into a hash table, and compared with the earliest in their slot. Those that
    differ from it go into the next round's table, so a collision only costs time.
    """
    count = packed.shape[1]
    require(count < 2**31)
    earliest, pending = np.empty(count, np.int32), np.arange(count, dtype=np.int32)
    mixer = _MIXER
    while len(pending):
        bits, places = len(pending).bit_length(), np.arange(len(pending), dtype=np.int32)
        hashes = packed[0] * np.uint64(mixer)
        for row in packed[1:]:
            hashes = (hashes ^ (hashes >> np.uint64(32)) ^ row) * np.uint64(mixer)
        slots = (hashes >> np.uint64(64 - bits)).view(np.int64)
        table = np.full(2**bits, count, np.int32)
        np.minimum.at(table, slots, places)
        rival = table[slots]
        differs = packed[0] != packed[0][rival]
        for row in packed[1:]:
            differs |= row != row[rival]
        earliest[pending] = pending[rival]
        pending, packed = pending[differs], packed[:, differs]
        mixer = mixer * _MIXER % 2**64
    is_first = earliest == np.arange(count, dtype=np.int32)
    return (np.cumsum(is_first, dtype=np.int32) - 1)[earliest], np.flatnonzero(is_first)


def assign_in_order(target: Floats, places: NDArray[np.int32], values: Floats) -> None:
    """Where a place is repeated its last value counts, and NaN leaves it as it is."""
    given = np.flatnonzero(~np.isnan(values))
    last = np.full(len(target), -1)
    np.maximum.at(last, places[given], given)
    target[last >= 0] = values[last[last >= 0]]


def _joined(packed: Packed) -> bytes:
    lines = np.full((packed.shape[1], len(packed) + 1), ord("\n"), "<u8")
    lines[:, :-1] = packed.T
    return lines.tobytes().translate(None, b"\0")
