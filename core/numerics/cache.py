"""Where compiled kernels are kept, so that neither an upgrade, a read-only disk nor a power cut stops a start.

numba loads whatever it finds, and damaged machine code crashes. So each file gets a seal, which is an empty file
with its checksum in the name, and a file without one is deleted before numba looks.
"""

import contextlib
import hashlib
import os
import re
import shutil
import tempfile
import time
import zlib
from importlib.metadata import version
from pathlib import Path

import numba

_KEY_DIGITS = 12
_STALE_AFTER_S = 7 * 86_400  # since its last use, so that two installs can share a cache
_NUMBAS_FILES = "*/*.nb[ic]"
DONE_SUFFIX = ".done"  # of files that vouch for a part of the cache being complete


def cache_key(core: Path) -> str:
    """Changes with any source under `core`, with the libraries that the kernels are linked to, and with bounds checks.

    numba itself notices a change only in a kernel's own file, and crashes on a cache from another rocket-fft.
    """
    digest = hashlib.sha256(f"{version('numba')} {version('rocket-fft')} {numba.config.BOUNDSCHECK}".encode())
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


def _seal_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.{zlib.crc32(path.read_bytes()):08x}")


def seal(folder: Path, since_s: float) -> None:
    """Vouch for the files that were written since then, when the machine was already up."""
    for path in folder.glob(_NUMBAS_FILES):
        with contextlib.suppress(OSError):
            if path.stat().st_mtime >= since_s:
                _seal_of(path).touch()


def heal(folder: Path) -> None:
    """Delete each file that is not as it was sealed."""
    for path in folder.glob(_NUMBAS_FILES):
        with contextlib.suppress(OSError):
            if _seal_of(path).exists():
                continue
        for spoilt in (path, *folder.glob(f"*{DONE_SUFFIX}")):
            spoilt.unlink(missing_ok=True)


def open_cache() -> Path | None:
    """The first writable place of NUMBA_CACHE_DIR and the user's cache, with only sound files in it; or None."""
    key = cache_key(Path(__file__).parents[1])
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for base in (os.environ.get("NUMBA_CACHE_DIR"), os.path.isabs(user_cache) and user_cache):
        if base:
            folder = Path(base, "gtvv", key)
            try:
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                heal(folder)
            except OSError:
                continue
            remove_stale_caches(folder)
            return folder
    return None
