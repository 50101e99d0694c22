"""Where compiled kernels are kept, so that neither an upgrade, a read-only disk nor a power cut stops a start.

Each kernel has a folder, which is named by its fingerprint. A cache can therefore be copied, and shared by several
installs and processors. numba loads whatever it finds, and damaged machine code crashes. So each file gets a seal,
which is an empty file with its checksum in the name, and a file without one is deleted before numba looks.
"""

import contextlib
import itertools
import os
import re
import shutil
import tempfile
import time
import zlib
from pathlib import Path

_STALE_AFTER_S = 7 * 86_400
_NUMBAS_FILES = "*.nb[ic]"
_OUR_ENTRY = re.compile(r"([\w.]+-)?[0-9a-f]{12,16}")


def open_cache() -> Path | None:
    """The first writable folder of NUMBA_CACHE_DIR and the user's cache, or None if there is none."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for base in (os.environ.get("NUMBA_CACHE_DIR"), os.path.isabs(user_cache) and user_cache):
        if not base:
            continue
        folder = Path(base, "gtvv").absolute()
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def mark_as_used(entry: Path) -> None:
    """Keep a file or folder of the cache from being removed as stale."""
    with contextlib.suppress(OSError):
        os.utime(entry)


def remove_stale_entries(cache: Path) -> None:
    """Delete the files and folders of the cache that nothing has used for a week."""
    for entry in cache.iterdir():
        with contextlib.suppress(OSError):
            if _OUR_ENTRY.fullmatch(entry.name) and time.time() - entry.stat().st_mtime > _STALE_AFTER_S:
                if entry.is_dir():
                    shutil.rmtree(entry)
                else:
                    entry.unlink()


def _seal_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.{zlib.crc32(path.read_bytes()):08x}")


def seal(folder: Path) -> None:
    """Vouch for the files in a kernel's folder, which were checked or written since this process started."""
    for path in folder.glob(_NUMBAS_FILES):
        with contextlib.suppress(OSError):
            _seal_of(path).touch()


def _is_sealed(path: Path) -> bool:
    with contextlib.suppress(OSError):
        return _seal_of(path).exists()
    return False


def is_whole(folder: Path) -> bool:
    """Return whether a kernel's folder holds the kernel, just as it was sealed. Nothing is written."""
    paths = list(folder.glob(_NUMBAS_FILES))
    return {path.suffix for path in paths} == {".nbi", ".nbc"} and all(map(_is_sealed, paths))


def heal(folder: Path) -> bool:
    """Delete each file in a kernel's folder that is not as it was sealed. Returns whether the kernel is still there."""
    mark_as_used(folder)
    if is_whole(folder):
        return True
    for path in itertools.filterfalse(_is_sealed, folder.glob(_NUMBAS_FILES)):
        with contextlib.suppress(OSError):
            path.unlink()
    return is_whole(folder)
