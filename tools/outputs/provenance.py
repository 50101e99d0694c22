"""Whose file stands where an output is to go. Only what gtvv can make again may be replaced."""

import contextlib
import enum
import html
import re
from collections.abc import Callable
from pathlib import Path

from gtvv.realtime.wav_file import note_in

from ..delivery.broadcast import ADM_MARK, TRACK_MARK, is_untouched
from ..delivery.turns import COLUMNS as TURN_COLUMNS
from ..reports.arrivals_csv import COLUMNS

SCENE_MARK = "A scene from gtvv demo"
PLOT_MARK = "A plot from gtvv analyze"
STEMS_MARK = "Stems from gtvv analyze"
TAKE_MARK_PREFIX = "gtvv take "
TAKE_MARK_DIGITS = 16
_TAKE_MARK = re.compile(f"{TAKE_MARK_PREFIX}[0-9a-f]{{{TAKE_MARK_DIGITS}}}".encode())
_TRACK_NAME = re.compile(rb"<NAME>([^<]*)</NAME>")
_TURN_LINE = re.compile(rb"SPEAKER \S+ 1 [\d.]+ [\d.]+ <NA> <NA> \S+ <NA> <NA>\n|[\d.]+\t[\d.]+\t.+\n")
_START_BYTES = 8192
_FIRST_RELEASED_COLUMNS = 12


class Origin(enum.Enum):
    """Where an existing file came from."""

    REMAKEABLE = enum.auto()  # It is gtvv's own, and was made from a file.
    DOUBTFUL = enum.auto()  # It is a live recording, an edited copy, or an earlier release's, which bore no mark.
    FOREIGN = enum.auto()


def _stems(path: Path, start: bytes) -> Origin:
    note = note_in(start, path.stat().st_size)
    if note is None:
        return Origin.FOREIGN
    return Origin.REMAKEABLE if note.startswith(STEMS_MARK.encode()) else Origin.DOUBTFUL


def _broadcast(kind: bytes) -> Callable[[Path, bytes], Origin]:
    origins = {None: Origin.FOREIGN, False: Origin.DOUBTFUL, True: Origin.REMAKEABLE}
    return lambda path, start: origins[is_untouched(path, start, kind)]


def _turns(_: Path, start: bytes) -> Origin:
    """These formats have no room for a mark, and a list may have been corrected by hand."""
    is_alike = start.startswith(TURN_COLUMNS.encode()) or _TURN_LINE.match(start)
    return Origin.DOUBTFUL if is_alike else Origin.FOREIGN


def _scene(_: Path, start: bytes) -> Origin:
    return Origin.DOUBTFUL if SCENE_MARK.encode() in start else Origin.FOREIGN  # Editors keep the comment.


def _table(_: Path, start: bytes) -> Origin:
    heading = start.partition(b"\n")[0].split(b",")
    ours = COLUMNS.encode().split(b",")
    is_ours = heading == ours[: max(len(heading), _FIRST_RELEASED_COLUMNS)]
    return Origin.REMAKEABLE if is_ours else Origin.FOREIGN


def _summary(_: Path, start: bytes) -> Origin:
    return Origin.REMAKEABLE if start.startswith(b'{"file":') and b',"is_response":' in start else Origin.FOREIGN


def _both_ends(path: Path) -> bytes:
    """A PDF has its notes at the end, and other files have them at the start."""
    with path.open("rb") as file:
        start = file.read(_START_BYTES)
        file.seek(max(path.stat().st_size - 16 * _START_BYTES, 0))
        return start + file.read()


def _plot(path: Path, _: bytes) -> Origin:
    ends = _both_ends(path)
    if PLOT_MARK.encode() in ends:
        return Origin.REMAKEABLE
    return Origin.DOUBTFUL if b"Matplotlib" in ends else Origin.FOREIGN


_JUDGES: dict[str, Callable[[Path, bytes], Origin]] = {
    "--stems": _stems,
    "--listen": _stems,
    "--save-responses": _stems,
    "--save": _scene,
    "--csv": _table,
    "--summary": _summary,
    "--plot": _plot,
    "--split": _broadcast(TRACK_MARK),
    "--adm": _broadcast(ADM_MARK),
    "--turns": _turns,
}


def origin_of(flag: str, path: Path) -> Origin:
    """Return the origin of what `flag` would overwrite at `path`. If there is nothing to lose, it is REMAKEABLE."""
    if not (path.is_file() and path.stat().st_size):
        return Origin.REMAKEABLE
    try:
        with path.open("rb") as file:
            return _JUDGES[flag](path, file.read(_START_BYTES))
    except OSError:
        return Origin.FOREIGN


def take_mark_in(path: Path) -> str | None:
    """The mark of the take that a file was made of, if it has one."""
    with contextlib.suppress(OSError):
        if path.is_file() and (found := _TAKE_MARK.search(_both_ends(path))):
            return found[0].decode()
    return None


def track_name_in(path: Path) -> str | None:
    """The name of the person, if this is a track that `--split` wrote."""
    if not path.is_file():
        return None
    with contextlib.suppress(OSError), path.open("rb") as file:
        start = file.read(_START_BYTES)
        if TRACK_MARK in start and (found := _TRACK_NAME.search(start)):
            return html.unescape(found[1].decode(errors="replace"))
    return None
