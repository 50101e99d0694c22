"""gtvv demo"""

import argparse
import contextlib
import io
import itertools
import logging
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from rich.console import Group, RenderableType

from gtvv.core import Frame, InputError, Source
from gtvv.core.constants import RATE_HZ
from gtvv.core.input.stream import StreamInfo
from gtvv.core.numerics.directions import angle_between_deg, to_azimuth_elevation
from gtvv.realtime.files.recorder_notes import ARRAY_NOTE
from gtvv.realtime.sinks.base import Sink
from gtvv.realtime.sinks.terminal import frame_table
from gtvv.realtime.sources.paced import PacedSource
from gtvv.realtime.wav_file import STANDARD_OUTPUT

from .. import live
from ..control import open_inbox
from ..outputs.destinations import check_destinations, check_origins
from ..outputs.drafts import Output, writing
from ..outputs.provenance import SCENE_MARK
from ..reports.display import print_table
from ..settings import options
from ..settings.config import settle
from ..settings.options import Option
from ..signals import exit_on_signals

if TYPE_CHECKING:
    from ..lab.simulation.room import Truth
    from ..lab.simulation.scenes import Take

log = logging.getLogger(__name__)

_ORDER = 3
_ARRAY_BY_ORDER = {1: "ambeo", 2: "zm1", 3: "zm1", 4: "em32", 5: "em64", 6: "em64"}
_SWAY_M, _SNR_DB = 0.015, 30.0
_ECHOES_SHOWN = 8
# Each talker's azimuth, elevation, range in metres and speed in degrees a second.
_SCENES = {
    "still": [(60, 12, 1.7, 0)],
    "moving": [(60, 12, 1.5, 30)],
    "two": [(60, 12, 1.7, 0), (-110, 5, 1.4, 0)],
    "conversation": [(60, 12, 1.7, 0), (-110, 5, 1.4, 0), (-20, 15, 1.2, 0)],
}
_SECONDS, _CONVERSATION_S = 10.0, 25.0
_OPTIONS = (
    Option(
        "scene",
        "a seated talker, a moving one, two at once, or three in turns",
        "|".join(_SCENES),
        options.one_of(*_SCENES),
        "still",
    ),
    Option(
        "seconds",
        f"the scene's length; {_SECONDS:g} if unset, or {_CONVERSATION_S:g} for a conversation",
        "S",
        options.number(1, 60, float),
    ),
    Option("loop", "repeat the scene until stopped"),
    Option("ideal", "a perfect microphone, smooth walls, no furniture and no sway"),
    options.SEED,
    Option(
        "save",
        "write the scene to this WAV (scene.wav) instead of playing it",
        "PATH",
        options.file_path,
        bare="scene.wav",
    ),
)


class _LastHeard(Sink):
    def __init__(self) -> None:
        self.sources: dict[int, tuple[float, Source]] = {}  # by id, with the time

    def send(self, frame: Frame) -> None:
        self.sources |= {source.id: (frame.time_s, source) for source in frame.sources if source.active}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    options.add_options(
        parser,
        scene=_OPTIONS,
        analysis=options.ANALYSIS,
        output=(*options.OUTPUT, *options.STEMS),
        control=options.CONTROL,
        settings=options.CONFIG,
    )
    options.leave_unset(parser, options.INPUT)


def execute(args: argparse.Namespace) -> None:
    """Play the scene, then print the last estimates beside the truth."""
    exit_on_signals()
    settle(args)
    if args.save == STANDARD_OUTPUT:
        raise InputError("--save writes a file: give it a name that ends in .wav")
    check_destinations(args, [("--save", args.save)])
    inbox = open_inbox(args)
    from ..lab.simulation import conversation, lifelike, rigs, scenes, signals
    from ..lab.simulation.room import Room

    rng, order, room = (
        np.random.default_rng(args.seed),
        args.order or _ORDER,
        Room((5.6, 4.4, 2.8), 0.3, (2.5, 2.1, 1.2)),
    )
    args.array = None if args.ideal else _ARRAY_BY_ORDER.get(order)
    rig = rigs.build(rigs.Kind(args.array, order) if args.array else rigs.ideal(order), rng)
    log.info("simulating a room of 5.6 x 4.4 x 2.8 m, heard by %s", rig.name)
    furnished = lifelike.lived_in(room, rng, clutter=0.0 if args.ideal else 1.0)
    paths = [scenes.circling(room, *talker) for talker in _SCENES[args.scene]]
    paths = [scenes.swaying(path, 0.0 if args.ideal else _SWAY_M, rng) for path in paths]
    args.seconds = args.seconds or (_CONVERSATION_S if args.scene == "conversation" else _SECONDS)
    voices: Iterable[np.ndarray] = (signals.synthetic_talker(args.seconds, rng) for _ in paths)
    if args.scene == "conversation":
        voices = conversation.converse(len(paths), args.seconds, signals.Talkers(), rng).voices.T
    takes = [scenes.record(furnished, path, voice, rig, rng) for path, voice in zip(paths, voices, strict=True)]
    audio = rig.deliver(np.sum([take.capsules / (take.capsules.std() or 1) for take in takes], axis=0), _SNR_DB, rng)
    if args.save:
        _save(audio, args)
        return

    def draw(frame: Frame) -> RenderableType:
        places = (to_azimuth_elevation(*(path(frame.time_s % args.seconds) - room.mic_m)) for path in paths)
        return Group(*(f"truth: azimuth {az:.1f}°, elevation {el:.1f}°" for az, el in places), frame_table(frame))

    blocks = itertools.repeat(audio) if args.loop else [audio]
    scene, last = PacedSource(StreamInfo("a simulated room", RATE_HZ, audio.shape[1]), blocks), _LastHeard()
    with live.open_outputs(args, [last], draw, inbox) as outputs:
        live.serve(scene, args, outputs)
    for time_s, source in last.sources.values():
        _compare(source, time_s, takes, args)


def _save(audio: np.ndarray, args: argparse.Namespace) -> None:
    import soundfile

    wav = io.BytesIO()
    with soundfile.SoundFile(wav, "w", RATE_HZ, audio.shape[1], "FLOAT", format="WAV") as file:
        file.comment = SCENE_MARK + (f"; {ARRAY_NOTE}{args.array}" if args.array else "")
        file.write(audio)
    if not _holds(args.save, audio):
        check_origins([("--save", args.save)])
        with writing(Output("--save", args.save)) as path:
            path.write_bytes(wav.getvalue())
    log.info("wrote %s: try `gtvv analyze %s`", args.save, args.save)


def _holds(path: Path, audio: np.ndarray) -> bool:
    import soundfile

    with contextlib.suppress(soundfile.LibsndfileError):
        is_alike = path.is_file() and soundfile.info(path).frames == len(audio)
        return is_alike and np.array_equal(soundfile.read(path, dtype="float32")[0], audio.astype(np.float32))
    return False


def _compare(source: Source, time_s: float, takes: "list[Take]", args: argparse.Namespace) -> None:
    from ..lab.simulation.scoring import direction_of

    truths = [take.truth((time_s - 1e-6) % args.seconds) for take in takes]
    truth = min(truths, key=lambda truth: float(angle_between_deg(truth.direction, direction_of(source))))
    print_table(
        f"Source {source.id} at {time_s:.1f} s: estimate (truth)",
        ("", "azimuth, deg", "elevation, deg", "range, m", "delay, ms", "gain"),
        _rows(source, truth),
        sys.stderr if args.json or args.stems == STANDARD_OUTPUT else sys.stdout,
    )


def _rows(source: Source, truth: "Truth") -> list[list[str]]:
    from ..lab.simulation.scoring import match_echoes

    def pair(estimate: float | None, true: float | None, digits: int) -> str:
        estimated, actual = ("-" if value is None else f"{value:.{digits}f}" for value in (estimate, true))
        return f"{estimated} ({actual})"

    azimuth_deg, elevation_deg = to_azimuth_elevation(*truth.direction)
    angles = [pair(source.azimuth_deg, azimuth_deg, 1), pair(source.elevation_deg, elevation_deg, 1)]
    rows = [["direct", *angles, pair(source.distance_m, truth.distance_m, 2), "", ""]]
    shown = source.reflections[:_ECHOES_SHOWN]
    for echo, i in zip(shown, match_echoes(shown, truth), strict=True):
        true: tuple[float | None, ...] = (None,) * 4
        if i is not None:
            true = (*to_azimuth_elevation(*truth.echo_directions[i]), truth.echo_delays_ms[i], truth.echo_gains[i])
        cells = list(map(pair, (echo.azimuth_deg, echo.elevation_deg, echo.delay_ms, echo.gain), true, (1, 1, 2, 2)))
        rows.append(["echo" if i is not None else "false", *cells[:2], "", *cells[2:]])
    return rows
