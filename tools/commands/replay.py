"""gtvv replay"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from gtvv.core import InputError
from gtvv.core.settings import Option, parse_path
from gtvv.realtime.replay import read_frames, replay

from .. import live, signals
from ..settings.record import (
    CONFIG,
    OUTPUT,
    Settings,
    switch,
)


@dataclass(frozen=True, kw_only=True)
class ReplaySettings(Settings):
    """The settings of `gtvv replay`."""

    paths: Annotated[
        tuple[Path, ...], Option("frames from --record or --json", "PATH", parse_path, repeats=True, positional=1)
    ] = ()
    loop: Annotated[bool, switch("repeat until stopped")] = False


SETTINGS = ReplaySettings
OPTIONS = {"replay": ("paths", "loop"), "output": OUTPUT, "settings": CONFIG}


def execute(settings: ReplaySettings) -> None:
    """Send the frames to the sinks."""
    stop = signals.stop_on_signals()
    (path,) = settings.paths
    if path.is_file():
        next(read_frames(path))  # A wrong file is refused before any sink opens.
        if settings.record and settings.record.exists() and settings.record.samefile(path):
            raise InputError(f"{path} cannot be replayed into itself: give --record another path")
    with live.open_outputs(settings) as outputs:
        replay(path, outputs, stop, settings.loop)
        live.drain(outputs, stop)
