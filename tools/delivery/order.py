"""Which of an editor's files are wanted, and whether they can be made."""

import contextlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from gtvv.core import InputError
from gtvv.core.errors import option
from gtvv.realtime.wav_file import STANDARD_OUTPUT

from ..outputs.drafts import Output
from ..settings.record import Settings
from .track_set import TrackSet
from .turns import FORMATS


@dataclass(frozen=True)
class Order:
    """An editor's files for the take with that mark. It is false if none is wanted."""

    take_mark: str
    tracks: TrackSet | None = None
    turns: Output | None = None
    adm: Output | None = None

    def __bool__(self) -> bool:
        return bool(self.turns or self.has_audio)

    @property
    def has_audio(self) -> bool:
        """Whether it takes a second pass."""
        return bool(self.tracks or self.adm)

    @property
    def audio_path(self) -> Path:
        """A folder or file that some of its audio goes to."""
        if self.adm:
            return self.adm.path
        assert self.tracks
        return self.tracks.folder


def check_order(settings: Settings, paths: Sequence[Path]) -> None:
    """Raises InputError if an editor's files cannot be made of those files. Makes the folder for the tracks."""
    if not (settings.split or settings.adm or settings.turns):
        return
    asked = option("split" if settings.split else "adm" if settings.adm else "turns")
    if settings.response:
        raise InputError("an impulse response has no talkers: drop " + asked + " or " + option("response"))
    if settings.method != "default":
        raise InputError(f"the method {settings.method} knows no seats: use the default method, or drop " + asked)
    if STANDARD_OUTPUT in (settings.split, settings.adm):
        raise InputError(asked + " cannot write to standard output: name a folder and a .wav file")
    if settings.turns and settings.turns.suffix.lower() not in FORMATS:
        raise InputError(
            option("turns") + f" cannot tell what to write to {settings.turns}: end it in one of {', '.join(FORMATS)}"
        )
    pipes = [path for path in paths if path.exists() and not (path.is_file() or path.is_dir())]
    if pipes and (settings.split or settings.adm or settings.stems):
        raise InputError(asked + f" reads the take twice, which {pipes[0]} does not allow: save it to a file first")
    if settings.split:
        make_folder(settings.split, "split")


def make_folder(folder: Path, flag: str) -> None:
    """Make the folder that the option `flag` names, if it is not there. Raises InputError."""
    try:
        with contextlib.suppress(FileExistsError):
            folder.mkdir(parents=True)
        os.listdir(folder)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}; give " + option(flag) + " a folder") from error
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write to {folder}: give " + option(flag) + " a writable folder")
