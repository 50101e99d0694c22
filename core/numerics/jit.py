"""The decorator that compiles kernels, and keeps their machine code in the cache."""

import contextlib
import functools
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import extending

from . import cache, shipped
from .fingerprint import digest, fingerprint, toolchain

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    # The input is tested for NaN and infinity, so they must stay possible. Reciprocals would spoil rounding.
    "fastmath": {"afn", "contract", "nsz", "reassoc"},
    "error_model": "numpy",
    "_nrt": False,  # There are no reference counts, so a kernel that allocates does not compile.
    "no_cfunc_wrapper": True,
}
_OPTIONS_DIGEST = digest(_OPTIONS | {"fastmath": sorted(_OPTIONS["fastmath"])})

#: With NUMBA_DISABLE_JIT=1, kernels run as plain Python and can be stepped through.
IS_COMPILING = not numba.config.DISABLE_JIT
CACHE_FOLDER = cache.open_cache()
#: The full name of each kernel that has been imported.
KERNEL_NAMES: set[str] = set()
#: numba's dispatcher for each kernel that Python has called, by the kernel's plain function.
DISPATCHERS: dict[Callable[..., Any], Any] = {}
_CONFIG_LOCK = threading.Lock()


def _entry_name(function: Callable[..., Any]) -> str:
    return f"{function.__name__}-{digest(fingerprint(function), toolchain(), _OPTIONS_DIGEST)}"


@functools.cache
def shipped_entry(function: Callable[..., Any]) -> Path | None:
    """The place in the wheel of a kernel's machine code, if it is there, sound, and fits this numba and processor."""
    entry = shipped.FOLDER / _entry_name(function) if shipped.FOLDER.is_dir() else None
    return entry if entry and cache.is_whole(entry) else None


def cache_entry(function: Callable[..., Any]) -> Path:
    """The place in the cache for the machine code of a kernel's plain function."""
    assert CACHE_FOLDER
    return CACHE_FOLDER / _entry_name(function)


class _ShippedEntryError(Exception):
    """numba has compiled a variant that the wheel lacks, and would write it there. The variant is usable anyway."""


class KernelLocator:
    """Tells numba where a kernel is cached, as its setting CACHE_LOCATOR_CLASSES provides for.

    numba's own locators go by the text of the kernel's file, which misses a change in any other file, and takes a
    change of a comment for new code.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._folder = shipped_entry(function) or cache_entry(function)

    @classmethod
    def from_function(cls, function: Callable[..., Any], _source_path: str) -> "KernelLocator":
        return cls(function)

    def ensure_cache_path(self) -> None:
        if self._folder.parent == shipped.FOLDER:
            raise _ShippedEntryError
        self._folder.mkdir(parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str:
        return self._folder.name

    def get_disambiguator(self) -> str:
        return "0"


def _make_dispatcher(function: Callable[..., Any]) -> Any:
    if CACHE_FOLDER and not shipped_entry(function):
        cache.heal(cache_entry(function))
    with _CONFIG_LOCK:
        # The setting is put back at once, so that a host program's own numba code is cached as before.
        hosts_locators = numba.config.CACHE_LOCATOR_CLASSES
        numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.{KernelLocator.__name__}"
        try:
            dispatcher = numba.njit(function, cache=bool(CACHE_FOLDER or shipped_entry(function)), **_OPTIONS)
        finally:
            numba.config.CACHE_LOCATOR_CLASSES = hosts_locators
        return DISPATCHERS.setdefault(function, dispatcher)


def _seal_if_compiled(function: Callable[..., Any]) -> None:
    if CACHE_FOLDER and DISPATCHERS[function].stats.cache_misses:
        cache.seal(cache_entry(function))


def kernel(function: Function) -> Function:
    """Compile `function` on first use, to run without the GIL.

    It is cached only where Python calls it. Where a kernel calls it, it becomes a part of that kernel, so processes
    that compile side by side never write the same file.
    """
    if not IS_COMPILING:
        # Compiled code gives NaN or infinity without a word, and kernels rely on that.
        return cast(Function, np.errstate(all="ignore")(function))
    known_variants = 0

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal known_variants
        dispatcher = DISPATCHERS.get(function) or _make_dispatcher(function)
        try:
            result = dispatcher(*arguments)
        except _ShippedEntryError:
            result = dispatcher(*arguments)
        if known_variants != len(dispatcher.overloads):
            known_variants = len(dispatcher.overloads)
            _seal_if_compiled(function)
        return result

    KERNEL_NAMES.add(f"{function.__module__}.{function.__name__}")
    extending.overload(call, jit_options=_OPTIONS, strict=False)(lambda *_: function)
    return cast(Function, call)


def compile_for(compiled: Any, *arguments: Any) -> None:
    """Cache a kernel for arguments like these, without running it."""
    if IS_COMPILING:
        function = compiled.__wrapped__
        dispatcher = DISPATCHERS.get(function) or _make_dispatcher(function)
        with contextlib.suppress(_ShippedEntryError):
            dispatcher.compile(tuple(map(numba.typeof, arguments)))
        _seal_if_compiled(function)
