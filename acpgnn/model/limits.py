"""Limits on input size, checked before memory is spent."""

from acpgnn.errors import InputError
from acpgnn.runtime.memory import available_memory

MAX_DIMENSION = 500_000_000
MAX_NONZEROS = 2_000_000_000  # indices are 32-bit
MAX_TEXT_BYTES = 200 * 2**30
MAX_LINE_CHARACTERS = 256 * 2**20

_BYTES_PER_NONZERO = 40
_BYTES_PER_ROW_OR_COLUMN = 100


def require_memory(needed: float, what: str) -> None:
    available = available_memory()
    if needed > available:
        raise InputError(
            f"{what} needs about {needed / 2**30:.1f} GB of memory "
            f"and {available / 2**30:.1f} GB is available"
        )


def require_size(columns: int, rows: int, nonzeros: int) -> None:
    for count, limit, what in (
        (columns, MAX_DIMENSION, "variables"),
        (rows, MAX_DIMENSION, "constraints"),
        (nonzeros, MAX_NONZEROS, "nonzeros"),
    ):
        if count > limit:
            raise InputError(f"the model has {count:,} {what}; the limit is {limit:,}")
    needed = nonzeros * _BYTES_PER_NONZERO + (columns + rows) * _BYTES_PER_ROW_OR_COLUMN
    require_memory(needed, f"a model of {columns:,} variables and {nonzeros:,} nonzeros")
