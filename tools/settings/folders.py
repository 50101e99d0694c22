"""The recordings in a folder."""

import re
from pathlib import Path

from gtvv.core import InputError

from ..outputs.provenance import Origin, origin_of

AUDIO_SUFFIXES = (
    *(".wav", ".rf64", ".bwf", ".w64", ".caf", ".amb", ".ambix", ".aif", ".aiff", ".flac", ".ogg", ".oga", ".opus"),
    *(".wv", ".mp4", ".m4a", ".mov", ".360", ".webm", ".mkv"),
)


def _is_a_recording(path: Path) -> bool:
    """Return whether a file is a take. Hidden files, as macOS leaves on a card, and an earlier run's audio are not."""
    is_audio = path.suffix.lower() in AUDIO_SUFFIXES and path.is_file() and not path.name.startswith(".")
    origins = (origin_of(flag, path) for flag in ("--stems", "--split", "--adm"))
    return is_audio and not (path.stat().st_size and Origin.REMAKEABLE in origins)


def _counting(path: Path) -> list[str]:
    return [part.zfill(30) if part.isdecimal() else part for part in re.split(r"(\d+)", path.name.casefold())]


def audio_files_at(path: Path) -> list[Path]:
    """A file itself, or those directly in a folder, with take 2 before take 10. Raises InputError if there are none."""
    if not path.is_dir():
        return [path]
    try:
        files = sorted(filter(_is_a_recording, sorted(path.iterdir())), key=_counting)
    except OSError as error:
        raise InputError(f"cannot read the folder {path}: {error.strerror}; check its permissions") from error
    if not files:
        raise InputError(f"{path} is a folder with no audio or video files directly in it: name the one that has them")
    return files
