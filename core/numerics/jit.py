"""The decorator that compiles kernels, with a cache that neither an upgrade nor a read-only disk can break."""

import contextlib
import hashlib
import os
import re
import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

IS_TESTED = numba.version_info.short == (0, 68)
if IS_TESTED:
    from .lean_compiler import Whole, lean_njit

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    # Not the promise of no NaN or infinity, which the input is tested for, nor reciprocals, which spoil rounding.
    "fastmath": {"afn", "contract", "nsz", "reassoc"},
    "error_model": "numpy",
    "_nrt": False,  # no reference counts, and a kernel that allocates does not compile
    "no_cfunc_wrapper": True,
}
_KEY_DIGITS = 12
_STALE_AFTER_S = 7 * 86_400  # since its last use, so that two installs can share a cache


def cache_key(core: Path) -> str:
    """Changes with any source under `core`, and with the libraries whose code the kernels are linked to.

    numba itself notices a change only in a kernel's own file, and crashes on a cache from another rocket-fft.
    """
    digest = hashlib.sha256(f"{version('numba')} {version('rocket-fft')}".encode())
    for path in sorted(core.rglob("*.py")):
        digest.update(path.relative_to(core).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()[:_KEY_DIGITS]


def remove_stale_caches(current: Path) -> None:
    """Mark `current` as used, and delete the caches of ours beside it that nothing has used for a week."""
    with contextlib.suppress(OSError):
        os.utime(current)
        for folder in current.parent.iterdir():
            ours = re.fullmatch(f"[0-9a-f]{{{_KEY_DIGITS}}}", folder.name)
            if ours and time.time() - folder.stat().st_mtime > _STALE_AFTER_S:
                shutil.rmtree(folder, ignore_errors=True)


def _cache_folder() -> Path | None:
    """The first writable place of NUMBA_CACHE_DIR and the user's cache, or None."""
    key = cache_key(Path(__file__).parents[1])
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for base in (os.environ.get("NUMBA_CACHE_DIR"), os.path.isabs(user_cache) and user_cache):
        if base:
            folder = Path(base, "gtvv", key)
            try:
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
            except OSError:
                continue
            remove_stale_caches(folder)
            return folder
    return None


CACHE_FOLDER = _cache_folder()
#: Of all that have been imported.
KERNEL_NAMES: set[str] = set()
_CONFIG_LOCK = threading.RLock()


@contextlib.contextmanager
def _our_cache() -> Iterator[bool]:
    """Gives whether there is one."""
    with _CONFIG_LOCK:
        users_choice, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(CACHE_FOLDER or "")
        try:
            yield CACHE_FOLDER is not None
        finally:
            numba.config.CACHE_DIR = users_choice


def _compiled(function: Function, is_disjoint: bool) -> Function:
    KERNEL_NAMES.add(f"{function.__module__}.{function.__name__}")
    with _our_cache() as cache:
        if IS_TESTED:
            return cast(Function, lean_njit(function, cache, is_disjoint, **_OPTIONS))
        return cast(Function, numba.njit(function, cache=cache, **_OPTIONS))


def compile_callback(function: Callable[..., None], signature: Any) -> Any:
    """Compile `function` now, as a kernel with an `address`."""
    options = _OPTIONS | {"no_cfunc_wrapper": False, "pipeline_class": Whole if IS_TESTED else None}
    with _our_cache() as cache:
        return numba.cfunc(signature, cache=cache, **options)(function)


def kernel(function: Function) -> Function:
    """Compile `function` on first use, without the GIL."""
    return _compiled(function, is_disjoint=False)


def disjoint_kernel(function: Function) -> Function:
    """The same, with the promise that what it writes is reached through one argument alone. Short loops need that."""
    return _compiled(function, is_disjoint=True)
