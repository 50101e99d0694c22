"""The decorator that compiles kernels."""

import functools
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba import extending

from .cache import open_cache, seal

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    # Not the promise of no NaN or infinity, which the input is tested for, nor reciprocals, which spoil rounding.
    "fastmath": {"afn", "contract", "nsz", "reassoc"},
    "error_model": "numpy",
    "_nrt": False,  # no reference counts, and a kernel that allocates does not compile
    "no_cfunc_wrapper": True,
}

CACHE_FOLDER = open_cache()
#: Of all that have been imported.
KERNEL_NAMES: set[str] = set()
_OPENED_S = time.time()
_CONFIG_LOCK = threading.Lock()


@functools.cache
def _dispatcher(function: Callable[..., Any]) -> Any:
    with _CONFIG_LOCK:
        users_choice, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(CACHE_FOLDER or "")
        try:
            return numba.njit(function, cache=CACHE_FOLDER is not None, **_OPTIONS)
        finally:
            numba.config.CACHE_DIR = users_choice


def _seal_if_compiled(dispatcher: Any) -> None:
    if CACHE_FOLDER and dispatcher.stats.cache_misses:
        seal(CACHE_FOLDER, _OPENED_S)


def kernel(function: Function) -> Function:
    """Compile `function` on first use, without the GIL.

    It is cached only where Python calls it. Where a kernel does, it is a part of that kernel, so processes that
    compile side by side never write the same file.
    """
    variants = 0

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal variants
        result = (dispatcher := _dispatcher(function))(*arguments)
        if variants != len(dispatcher.overloads):
            variants = len(dispatcher.overloads)
            _seal_if_compiled(dispatcher)
        return result

    KERNEL_NAMES.add(f"{function.__module__}.{function.__name__}")
    extending.overload(call, jit_options=_OPTIONS, strict=False)(lambda *_: function)
    return cast(Function, call)


def compile_for(compiled: Any, *arguments: Any) -> None:
    """Cache a kernel for arguments like these, without running it."""
    (dispatcher := _dispatcher(compiled.__wrapped__)).compile(tuple(map(numba.typeof, arguments)))
    _seal_if_compiled(dispatcher)
