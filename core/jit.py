"""The decorator that compiles kernels, with a cache that a read-only disk cannot break."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Not the promise of no NaN or infinity, which the input is tested for, nor reciprocals, which spoil rounding.
_FAST_MATH = {"afn", "contract", "nsz", "reassoc"}
# numba notices a change in a kernel's own file only. These are compiled into other files' kernels.
_SHARED_FILES = (
    *("constants", "fourier", "harmonics", "jit"),
    *(f"default/{name}" for name in ("atoms", "bands", "beam", "between_lags", "metric", "refit", "weights")),
)


def _cache_folder() -> Path | None:
    """The first writable place of NUMBA_CACHE_DIR and the user's cache, or None."""
    here = Path(__file__).parent
    shared = b"".join((here / f"{name}.py").read_bytes() for name in _SHARED_FILES)
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for base in (os.environ.get("NUMBA_CACHE_DIR"), os.path.isabs(user_cache) and user_cache):
        if base:
            folder = Path(base, "gtvv", hashlib.sha256(shared).hexdigest()[:12])
            try:
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
            except OSError:
                continue
            return folder
    return None


CACHE_FOLDER = _cache_folder()


def kernel(function: Function) -> Function:
    """Compile `function` on first use, without the GIL."""
    users_choice = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(CACHE_FOLDER or "")
    try:
        compiler = numba.njit(nogil=True, fastmath=_FAST_MATH, error_model="numpy", cache=CACHE_FOLDER is not None)
        return cast(Function, compiler(function))
    finally:
        numba.config.CACHE_DIR = users_choice
