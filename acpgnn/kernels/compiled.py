"""The decorators that make kernels. A kernel is compiled, or read from the cache, on first use."""

import contextlib
import logging
import threading
import typing
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import types
from numba.core import event
from numba.core.errors import NumbaError
from numba.extending import intrinsic, typeof_impl

from acpgnn.errors import described
from acpgnn.kernels.cache import cached_dispatcher, remove_own, remove_stale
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


class Kernel:
    """Any thread may call it, and so may other kernels."""

    _lock = threading.RLock()  # one for all, since loading a kernel may load those that it calls

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        self._function, self._options = function, options
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return (self._dispatcher or self.load())(*arguments, **keywords)

    @property
    def source(self) -> Callable[..., Any]:
        return self._function

    @property
    def is_inner(self) -> bool:
        """Then only kernels can call it, and it is cached as a part of them."""
        return "no_cpython_wrapper" in self._options

    def load(self, may_compile: bool = True) -> Any:
        """None if it would have to be compiled, and may not."""
        with self._lock:
            if self._dispatcher is None:
                self._dispatcher = self._new_dispatcher(may_compile)
            return self._dispatcher

    def _new_dispatcher(self, may_compile: bool) -> Any:
        hints = typing.get_type_hints(self._function)
        hints.pop("return", None)
        signature = tuple(_numba_type(hint) for hint in hints.values())
        options = {"nogil": True, "error_model": "numpy"} | self._options
        if self.is_inner:
            return numba.njit(signature, **options)(self._function)
        try:
            dispatcher = cached_dispatcher(self._function, options)
            if not _try_compiling(dispatcher, signature, may_compile):
                remove_own(dispatcher)
                if not _try_compiling(dispatcher, signature, may_compile):
                    dispatcher = numba.njit(**options)(self._function)
                    _compile(dispatcher, signature, may_compile)
        except _NotCachedError:
            return None
        dispatcher.disable_compile()
        if dispatcher.stats.cache_misses:
            remove_stale(dispatcher)
        return dispatcher


def _try_compiling(dispatcher: Any, signature: tuple, may_compile: bool) -> bool:
    """False if its cache cannot be read. Damaged files raise errors of any kind."""
    try:
        _compile(dispatcher, signature, may_compile)
    except (_NotCachedError, NumbaError, MemoryError):
        raise
    except Exception as error:
        if dispatcher.signatures:
            _warn_of_no_cache(described(error))
    return bool(dispatcher.signatures)


def _compile(dispatcher: Any, signature: tuple, may_compile: bool) -> None:
    refusal = _RefuseCompilation(None if may_compile else dispatcher)
    with event.install_listener("numba:compile", refusal):
        dispatcher.compile(signature)


@cache
def _warn_of_no_cache(cause: str) -> None:
    logging.getLogger("acpgnn").warning(
        "the compiled kernels cannot be kept for the next run: %s. Set NUMBA_CACHE_DIR to another "
        "folder", cause,
    )  # fmt: skip


@typeof_impl.register(Kernel)
def _type_of_kernel(called: Kernel, _context: Any) -> Any:
    """What numba sees where one kernel calls another."""
    return types.Dispatcher(called.load())


class _NotCachedError(Exception):
    pass


class _RefuseCompilation(event.Listener):
    """numba cannot be asked what its cache holds, but tells when it is about to compile."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def on_start(self, update: Any) -> None:
        if update.data.get("dispatcher") is self._dispatcher:
            raise _NotCachedError

    def on_end(self, update: Any) -> None:
        pass


def kernel(function: Function) -> Function:
    """Compile for the annotated argument types, without the GIL, cached on disk."""
    return cast(Function, Kernel(function))


def in_place_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, and so can do without reference counts.

    Otherwise each call of a helper may count a reference to every array of the model.
    """
    return cast(Function, Kernel(function, **_without_reference_counts()))


def routine(function: Function) -> Function:
    """A part of in-place kernels. LLVM inlines it, which compiles faster than a large `helper`."""
    options = dict.fromkeys(("forceinline", "no_cpython_wrapper", "no_cfunc_wrapper"), True)
    return cast(Function, Kernel(function, **options, **_without_reference_counts()))


@cache
def _without_reference_counts() -> dict[str, bool]:
    """The option is private to numba. Without it the kernels give the same results, slower."""
    with contextlib.suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        if hasattr(CPUTargetOptions, "_nrt"):
            return {"_nrt": False}
    logging.getLogger("acpgnn").warning(
        "numba %s cannot turn off reference counting, so some searches run several times slower",
        numba.__version__,
    )
    return {}


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that they use vector instructions."""
    return cast(Function, Kernel(function, fastmath={"reassoc", "contract"}))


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
    if typing.get_origin(hint) is tuple:
        return types.BaseTuple.from_types([_numba_type(each) for each in typing.get_args(hint)])
    frozen = hasattr(hint, "freeze")
    fields = [_numba_type(field, frozen) for field in typing.get_type_hints(hint).values()]
    return types.BaseTuple.from_types(fields, hint)
