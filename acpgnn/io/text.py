"""The one place that turns files into lines: compression, encodings and line ends."""

import bz2
import codecs
import gzip
import io
import logging
import lzma
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import IO, Any

from acpgnn.errors import InputError
from acpgnn.io.atomic import replacing
from acpgnn.model import limits

_COMPRESSORS: dict[str, Any] = {".gz": gzip, ".bz2": bz2, ".xz": lzma}
_MAGIC = {rb"\x1f\x8b": gzip, rb"BZh[1-9](1AY|\x17rE)": bz2, rb"\xfd7zXZ": lzma}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CHUNK = 2**20
_MEMORY_RESERVE = 2**28
# Models compress some 5 to 100 times. Far beyond that, a small file is a way to stall the reader.
_MAX_EXPANSION = 500
_EXPANSION_CHECKED_FROM = 2**26
_log = logging.getLogger("acpgnn")


def format_suffix(path: Path) -> str:
    """`.mps` for `Model.MPS.gz`."""
    name = Path(path.name.lower())
    return Path(name.stem).suffix if name.suffix in _COMPRESSORS else name.suffix


def plain_stem(path: Path) -> str:
    return Path(path.stem).stem if path.suffix.lower() in _COMPRESSORS else path.stem


def line_error(path: Path, line: int, message: str) -> InputError:
    return InputError(f"{path}, line {line}: {message}")


def parse_number(text: str) -> float:
    """A number or an infinity. The ValueError says what else it is."""
    try:
        value = float(text.replace("D", "e").replace("d", "e").replace("\u2212", "-"))
    except ValueError:
        if re.fullmatch(r"[-+]?[\d.]*\d,[\d,]*\d*(\.\d+)?([eE][-+]?\d+)?", text):
            raise ValueError(f"{text!r} has a decimal comma; write it with a point") from None
        raise ValueError(f"{text[:60]!r} is not a number") from None
    if value != value:
        raise ValueError("NaN is not allowed")
    return value


def read_lines(path: Path) -> Iterator[str]:
    pending: list[str] = []
    length = 0
    for text in _as_text(path):
        lines = text.split("\n")
        if len(lines) > 1:
            lines[0] = "".join([*pending, lines[0]])
            pending, length = [], 0
        pending.append(lines.pop())
        length += len(pending[-1])
        if length > limits.MAX_LINE_CHARACTERS:
            raise InputError(f"{path} has a line of over {limits.MAX_LINE_CHARACTERS:,} characters")
        yield from lines
    if length:
        yield "".join(pending)


def read_paragraphs(path: Path) -> Iterator[str]:
    """Many whole lines at a time, of a file whose encoding needs no guess."""
    pending: list[str] = []
    for text in _as_text(path, may_guess=False):
        if sum(map(len, pending)) + len(text) > limits.MAX_LINE_CHARACTERS:
            raise InputError(f"{path} may have a line that is too long")
        lines, end, rest = text.rpartition("\n")
        if end:
            yield "".join([*pending, lines, end])
            pending = []
        pending.append(rest)
    if any(pending):
        yield "".join([*pending, "\n"])


def _as_text(path: Path, may_guess: bool = True) -> Iterator[str]:
    for text in _decoded(path, may_guess):
        if "\x00" in text:
            raise InputError(f"{path} is not a text file")
        yield text


def read_text(path: Path) -> str:
    return "\n".join(read_lines(path)) + "\n"


def write_lines(path: Path, lines: Iterable[str]) -> None:
    """Write UTF-8, compressed if the name ends in .gz, .bz2 or .xz."""
    remaining = iter(lines)
    with replacing(path) as raw, ExitStack() as stack:
        stream = raw
        if compressor := _COMPRESSORS.get(path.suffix.lower()):
            level = {"preset": 1} if compressor is lzma else {"compresslevel": 3}
            stream = stack.enter_context(compressor.open(raw, "wb", **level))
        while batch := list(islice(remaining, 50_000)):
            stream.write(("\n".join(batch) + "\n").encode())


@contextmanager
def _decompressed(path: Path) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    try:
        with path.open("rb") as raw:
            head = raw.peek(8)
            compressor = next((c for magic, c in _MAGIC.items() if re.match(magic, head)), None)
            yield (compressor.open(raw) if compressor else raw), raw
    except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is truncated or corrupt: {error}") from error
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error


def _decoded(path: Path, may_guess: bool = True) -> Iterator[str]:
    with _decompressed(path) as (stream, raw):
        chunk = stream.read(_CHUNK)
        decoder = codecs.getincrementaldecoder(_encoding(chunk))()
        newlines = io.IncrementalNewlineDecoder(None, translate=True)
        total, ascii_so_far = 0, True
        while True:
            total += len(chunk)
            _check_volume(path, total, raw.tell() if raw.seekable() else total)
            held = decoder.getstate()[0]
            try:
                text = decoder.decode(chunk, final=not chunk)
            except UnicodeDecodeError as error:
                if error.encoding != "utf-8" or not ascii_so_far or not may_guess:
                    raise InputError(f"{path} is not valid {error.encoding} throughout") from error
                _log.warning("%s is not UTF-8; reading it as Windows-1252", path)
                decoder = codecs.getincrementaldecoder("cp1252")("backslashreplace")
                text = decoder.decode(held + chunk)
            ascii_so_far = ascii_so_far and text.isascii()
            yield newlines.decode(text.replace("\ufeff", "").replace("\x1a", ""), final=not chunk)
            if not chunk:
                return
            chunk = stream.read(_CHUNK)


def _encoding(head: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    if len(head) >= 4 and head[0] and head[2] and not head[1] and not head[3]:
        return "utf-16-le"
    if len(head) >= 4 and head[1] and head[3] and not head[0] and not head[2]:
        return "utf-16-be"
    return "utf-8"


def _check_volume(path: Path, expanded: int, stored: int) -> None:
    if expanded > limits.MAX_TEXT_BYTES:
        raise InputError(f"{path} is over the limit of {limits.MAX_TEXT_BYTES // 2**30} GB of text")
    if expanded > max(_EXPANSION_CHECKED_FROM, _MAX_EXPANSION * stored):
        raise InputError(
            f"{path} expands more than the limit of {_MAX_EXPANSION} times; "
            "if it really is a model, decompress it first"
        )
    if expanded > _CHUNK:
        limits.require_memory(_MEMORY_RESERVE, f"reading the rest of {path}")
