"""Which of an editor's files are wanted, and whether they can be made."""

import argparse
import contextlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from gtvv.core import InputError
from gtvv.realtime.wav_file import STANDARD_OUTPUT

from ..outputs.drafts import Output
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


def check_order(args: argparse.Namespace, paths: Sequence[Path]) -> None:
    """Raises InputError if an editor's files cannot be made of those files. Makes the folder for the tracks."""
    if not (args.split or args.adm or args.turns):
        return
    flag = "--split" if args.split else "--adm" if args.adm else "--turns"
    if args.response:
        raise InputError(f"an impulse response has no talkers: drop {flag} or --response")
    if args.method != "default":
        raise InputError(f"the method {args.method} knows no seats: use the default method, or drop {flag}")
    if STANDARD_OUTPUT in (args.split, args.adm):
        raise InputError("--split and --adm cannot write to standard output: name a folder and a .wav file")
    if args.turns and args.turns.suffix.lower() not in FORMATS:
        raise InputError(f"--turns cannot tell what to write to {args.turns}: end it in one of {', '.join(FORMATS)}")
    pipes = [path for path in paths if path.exists() and not (path.is_file() or path.is_dir())]
    if pipes and (args.split or args.adm or args.stems):
        raise InputError(f"{flag} reads the take twice, which {pipes[0]} does not allow: save it to a file first")
    if args.split:
        _make_folder(args.split)


def _make_folder(folder: Path) -> None:
    try:
        with contextlib.suppress(FileExistsError):
            folder.mkdir(parents=True)
        os.listdir(folder)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}; give --split a folder") from error
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write to {folder}: give --split a writable folder")
