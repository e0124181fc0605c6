"""Compile kernels at import, so that compilation never eats into a time limit."""

import logging
import sys
import typing
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from acpgnn.model.arrays import Bytes, Flags, Floats, Ints, Singles

Function = TypeVar("Function", bound=Callable[..., Any])

_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}
_ELEMENTS = {
    Floats: types.float64,
    Singles: types.float32,
    Ints: types.int32,
    Bytes: types.uint8,
    Flags: types.boolean,
}


def kernel(function: Function) -> Function:
    """Compile for the annotated argument types, without the GIL, cached on disk."""
    return _compile(function)


def in_place_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, and so can do without reference counts.

    Otherwise each call of a helper may count a reference to every array of the model.
    """
    return _compile(function, _nrt=False)


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that they use vector instructions."""
    return _compile(function, fastmath={"reassoc", "contract"})


def _compile(function: Function, **options: Any) -> Function:
    hints = typing.get_type_hints(function)
    hints.pop("return", None)
    compiled = numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    compiled.compile(tuple(_numba_type(hint) for hint in hints.values()))
    compiled.disable_compile()
    if compiled.stats.cache_misses:
        _announce_compilation()
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """A small function that kernels call."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


@intrinsic
def _prefetch(_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        address = builder.bitcast(builder.gep(data, [arguments[1]]), pointer)
        call = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], call)
        builder.call(function, [address, word(0), word(3), word(1)])  # a read, of data, to keep
        return context.get_dummy_value()

    return types.void(array, types.intp), generate


# On large models the kernels mostly wait for memory; this starts loading array[index] early.
prefetch: Callable[[Any, int], None] = _prefetch


def _numba_type(hint: Any, readonly: bool = False) -> Any:
    if hint in _SCALARS:
        return _SCALARS[hint]
    if hint in _ELEMENTS:
        return types.Array(_ELEMENTS[hint], 1, "C", readonly=readonly)
    frozen = hasattr(hint, "freeze")
    fields = [_numba_type(field, frozen) for field in typing.get_type_hints(hint).values()]
    return types.BaseTuple.from_types(fields, hint)


@cache
def _announce_compilation() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        logging.getLogger("acpgnn").warning("acpgnn: compiling its kernels, once after install")
