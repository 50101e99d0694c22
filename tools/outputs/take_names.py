"""The names that gtvv makes up for a take's files, which must never be those of another take's.

Recorders give takes on different cards the same name. So each file that is made of a take bears that take's mark, and
a name that files with another mark have is passed over for the next free number.
"""

import contextlib
import hashlib
import itertools
import secrets
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from .provenance import TAKE_MARK_DIGITS, TAKE_MARK_PREFIX, take_mark_in

_SAMPLED_BYTES = 1 << 16


def take_mark(paths: Sequence[Path], selection: object) -> str:
    """Text that is the same only for the same files, and the same `selection` of their channels and time.

    It does not read the files through, since the excerpt may be a few seconds of a long video.
    """
    digest = hashlib.sha256(repr(selection).encode())
    for path in paths:
        digest.update(_sample_of(path))
    return TAKE_MARK_PREFIX + digest.hexdigest()[:TAKE_MARK_DIGITS]


def _sample_of(path: Path) -> bytes:
    with contextlib.suppress(OSError):
        if path.is_file():
            status = path.stat()
            with path.open("rb") as file:
                file.seek(status.st_size // 2)
                return repr((path.name, status.st_size, status.st_mtime_ns)).encode() + file.read(_SAMPLED_BYTES)
    # A pipe never gives the same take twice.
    return secrets.token_bytes(16)


def numbered(name: str) -> Iterator[str]:
    """NAME, and then NAME-2, NAME-3 and so on."""
    yield name
    for number in itertools.count(2):
        yield f"{name}-{number}"


def first_name_for(mark: str, names: Iterable[str], files_under: Callable[[str], list[Path]]) -> str:
    """The first of `names` that is free, or whose files are those of the take with this mark.

    A file that has lost its mark in an editor counts as the take's if others under the same name are.
    """

    def will_do(name: str) -> bool:
        marks = {take_mark_in(path) for path in files_under(name)}
        return not marks or marks - {None} == {mark}

    return next(filter(will_do, names))
