"""Checks on the files that a command will write, before it writes any."""

import contextlib
import os
import stat
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from gtvv.core import InputError
from gtvv.core.errors import option
from gtvv.realtime.wav_file import STANDARD_OUTPUT

from ..outputs.provenance import Origin, origin_of
from ..settings.folders import AUDIO_SUFFIXES
from ..settings.record import Settings

_SETTINGS = (".toml", ".cfg", ".sofa")
_WAV = (".wav", ".rf64", ".bwf")
_WRITERS_OF_AUDIO = ("--stems", "--speaker", "--save", "--adm")


def _identity(path: Path) -> object:
    """Return a value that is the same for all names of one file. Devices such as /dev/null can be shared."""
    try:
        status = path.stat()
    except OSError:
        return os.path.normcase(os.path.realpath(path))
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else object()


def _in_use(settings: Settings) -> Iterator[tuple[object, str]]:
    for path in (*settings.paths, settings.file):
        if path:
            yield _identity(path), f"the input {path}"
    mappings = (target.mapping_path for target in settings.osc)
    for path in (settings.config, settings.array, *mappings):  # type: ignore[assignment]
        if isinstance(path, Path):
            yield _identity(path), f"the settings in {path}"
    for stream, name in ((sys.stdin, "the file on standard input"), (sys.stdout, "the file on standard output")):
        with contextlib.suppress(AttributeError, OSError, ValueError):
            status = os.fstat(stream.fileno())
            yield (status.st_dev, status.st_ino), name


def _check_place(flag: str, path: Path) -> None:
    suffix = path.suffix.lower()
    is_special = path.exists() and not path.is_file()
    folder = path.resolve().parent
    # A new file is written beside an earlier one, and only a record of frames is appended to.
    needs_folder = not (is_special or (flag == "--record" and path.exists()))
    is_folder_writable = folder.is_dir() and os.access(folder, os.W_OK)
    if path.is_dir() or (path.exists() and not os.access(path, os.W_OK)) or (needs_folder and not is_folder_writable):
        raise InputError(f"cannot write {path}: give " + option(flag) + " a file in a writable folder")
    if flag in _WRITERS_OF_AUDIO:
        if suffix not in _WAV and not is_special:
            raise InputError(option(flag) + f" writes a WAV file, which {path} is not: end the name in .wav")
    elif flag == "--state" and is_special:
        raise InputError(f"cannot replace {path}: give {flag} a plain file in a writable folder")
    elif suffix in AUDIO_SUFFIXES or (suffix in _SETTINGS and (flag, suffix) != ("--state", ".toml")):
        held = "audio" if suffix in AUDIO_SUFFIXES else "settings"
        raise InputError(option(flag) + f" would overwrite the {held} in {path}: name another kind of file")


def check_destinations(settings: Settings, outputs: Sequence[tuple[str, Path | None]]) -> None:
    """Raises InputError if a (flag, path) cannot be written, or is an input, a settings file or another output."""
    piped = ["--json"] * settings.json + [f"{flag} -" for flag, path in outputs if path == STANDARD_OUTPUT]
    if len(piped) > 1:
        raise InputError(f"{piped[0]} and {piped[1]} both want standard output: send one to a file")
    if "--state -" in piped:
        raise InputError("--state is read again at the next start: name a file")
    if piped in (["--stems -"], ["--speaker -"]) and sys.stdout.isatty():
        raise InputError(f"{piped[0]} writes raw audio: pipe it to a program, or name a .wav file")
    taken = dict(_in_use(settings))
    for flag, path in outputs:
        if path and path != STANDARD_OUTPUT:
            if clash := taken.get(identity := _identity(path)):
                raise InputError(option(flag) + " would overwrite " + clash + ": name another file")
            _check_place(flag, path)
            taken[identity] = "what " + option(flag) + f" writes to {path}"


def check_origins(outputs: Sequence[tuple[str, Path | None]]) -> None:
    """Raises InputError if a file that gtvv did not write is at one of the paths."""
    for flag, path in outputs:
        if path and path != STANDARD_OUTPUT and origin_of(flag, path) is Origin.FOREIGN:
            raise InputError(
                option(flag) + f" would overwrite {path}, which it did not write: name another file, or delete it"
            )
