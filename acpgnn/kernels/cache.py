"""Where compiled kernels are kept."""

import contextlib
from collections.abc import Callable
from typing import Any

import numba

from acpgnn.runtime.locks import private_folder


def cached_dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """numba tries NUMBA_CACHE_DIR, the package's folder and the user's cache folder.

    A container may have none of them writable, and then the temporary folder serves.
    """
    with contextlib.suppress(RuntimeError):  # it has found no place
        return numba.njit(cache=True, **options)(function)
    usual = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = str(private_folder("kernels"))
        return numba.njit(cache=True, **options)(function)
    except (OSError, RuntimeError):
        return numba.njit(**options)(function)
    finally:
        numba.config.CACHE_DIR = usual
