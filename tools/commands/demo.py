"""gtvv demo"""

import itertools
import logging
import sys
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from msgspec import Meta
from rich.console import Group, RenderableType

from gtvv.core import Frame, InputError, Source
from gtvv.core.constants import RATE_HZ
from gtvv.core.input.stream import StreamInfo
from gtvv.core.numerics.directions import angle_between_deg, to_azimuth_elevation
from gtvv.core.settings import Option, parse_path
from gtvv.realtime.sinks.base import Sink
from gtvv.realtime.sinks.terminal import frame_table
from gtvv.realtime.sources.paced import PacedSource
from gtvv.realtime.wav_file import STANDARD_OUTPUT

from .. import live
from ..control import open_inbox
from ..outputs.destinations import check_destinations
from ..reports.display import print_table
from ..settings.record import (
    ANALYSIS,
    CONFIG,
    CONTROL,
    OUTPUT,
    STEMS,
    Seed,
    Settings,
    parse_path_or_none,
    switch,
)
from ..signals import exit_on_signals

if TYPE_CHECKING:
    from ..lab.simulation.room import Truth
    from ..lab.simulation.scenes import Take

log = logging.getLogger(__name__)

_ORDER = 3
_ARRAY_BY_ORDER = {1: "ambeo", 2: "zm1", 3: "zm1", 4: "em32", 5: "em64", 6: "em64"}
_SWAY_M = 0.015
_SNR_DB = 30.0
_ECHOES_SHOWN = 8
# Each talker's azimuth, elevation, range in metres and speed in degrees a second.
_SCENES = {
    "still": [(60, 12, 1.7, 0)],
    "moving": [(60, 12, 1.5, 30)],
    "two": [(60, 12, 1.7, 0), (-110, 5, 1.4, 0)],
    "conversation": [(60, 12, 1.7, 0), (-110, 5, 1.4, 0), (-20, 15, 1.2, 0)],
}
_SECONDS = 10.0
_CONVERSATION_S = 25.0


@dataclass(frozen=True, kw_only=True)
class DemoSettings(Settings):
    """The settings of `gtvv demo`."""

    scene: Annotated[
        Literal["still", "moving", "two", "conversation"],
        Option("a seated talker, a moving one, two at once, or three in turns"),
    ] = "still"
    seconds: Annotated[
        Annotated[float, Meta(ge=1, le=60)] | None,
        Option(f"the scene's length; {_SECONDS:g} if unset, or {_CONVERSATION_S:g} for a conversation", "S"),
    ] = None
    loop: Annotated[bool, switch("repeat the scene until stopped")] = False
    ideal: Annotated[bool, switch("a perfect microphone, smooth walls, no furniture and no sway")] = False
    seed: Seed = 1
    save: Annotated[
        Path | None,
        Option("write the scene to this WAV (scene.wav) instead of playing it", "PATH", parse_path, bare="scene.wav"),
    ] = None

    listen: Annotated[
        Path | None,
        Option(
            "leave the mixture and each person's track in this folder; `none` for no files",
            "FOLDER",
            parse_path_or_none,
            default_text="gtvv-demo",
        ),
    ] = None

    @property
    def scene_s(self) -> float:
        """The scene's length."""
        return self.seconds or (_CONVERSATION_S if self.scene == "conversation" else _SECONDS)


SETTINGS = DemoSettings
OPTIONS = {
    "scene": ("scene", "seconds", "loop", "ideal", "seed", "save", "listen"),
    "analysis": ANALYSIS,
    "output": (*OUTPUT, *STEMS),
    "control": CONTROL,
    "settings": CONFIG,
}


class _LastHeard(Sink):
    def __init__(self) -> None:
        self.sources: dict[int, tuple[float, Source]] = {}  # This has each source's last time and state, by its id.

    def send(self, frame: Frame) -> None:
        self.sources |= {source.id: (frame.time_s, source) for source in frame.sources if source.active}


def execute(settings: DemoSettings) -> None:
    """Play the scene, then print the last estimates beside the truth."""
    exit_on_signals()
    if settings.save == STANDARD_OUTPUT:
        raise InputError("--save writes a file: give it a name that ends in .wav")
    check_destinations(settings, [("--save", settings.save)])
    inbox, settings = open_inbox(settings)
    from ..lab import listening
    from ..lab.simulation import conversation, lifelike, rigs, scenes, signals
    from ..lab.simulation.room import Room

    rng = np.random.default_rng(settings.seed)
    order = settings.order or _ORDER
    room = Room((5.6, 4.4, 2.8), 0.3, (2.5, 2.1, 1.2))
    preset = None if settings.ideal else _ARRAY_BY_ORDER.get(order)
    settings = replace(settings, array=preset)
    rig = rigs.build(rigs.Kind(preset, order) if preset else rigs.ideal(order), rng)
    log.info("simulating a room of 5.6 x 4.4 x 2.8 m, heard by %s", rig.name)
    furnished = lifelike.lived_in(room, rng, clutter=0.0 if settings.ideal else 1.0)
    paths = [scenes.circling(room, *talker) for talker in _SCENES[settings.scene]]
    paths = [scenes.swaying(path, 0.0 if settings.ideal else _SWAY_M, rng) for path in paths]
    voices: Iterable[np.ndarray] = (signals.synthetic_talker(settings.scene_s, rng) for _ in paths)
    if settings.scene == "conversation":
        voices = conversation.converse(len(paths), settings.scene_s, signals.Talkers(), rng).voices.T
    takes = [scenes.record(furnished, path, voice, rig, rng) for path, voice in zip(paths, voices, strict=True)]
    audio = rig.deliver(np.sum([take.capsules / (take.capsules.std() or 1) for take in takes], axis=0), _SNR_DB, rng)
    if settings.save:
        listening.save_scene(audio, settings.save, preset)
        log.info("wrote %s: try `gtvv analyze %s`", settings.save, settings.save)
        return

    def draw(frame: Frame) -> RenderableType:
        places = (to_azimuth_elevation(*(path(frame.time_s % settings.scene_s) - room.mic_m)) for path in paths)
        return Group(*(f"truth: azimuth {az:.1f}°, elevation {el:.1f}°" for az, el in places), frame_table(frame))

    blocks = itertools.repeat(audio) if settings.loop else [audio]
    scene = PacedSource(StreamInfo("a simulated room", RATE_HZ, audio.shape[1]), blocks)
    last = _LastHeard()
    with live.open_outputs(settings, [last], draw, inbox) as outputs:
        live.serve(scene, settings, outputs)
    for time_s, source in last.sources.values():
        _compare(source, time_s, takes, settings)
    if settings.listen and not settings.loop:
        try:
            listening.save_for_listening(audio, settings.listen, order, preset, settings.dereverb)
        except (InputError, OSError) as error:
            log.warning("nothing is left to listen to (%s): give --listen another folder", error)


def _compare(source: Source, time_s: float, takes: "list[Take]", settings: DemoSettings) -> None:
    from ..lab.simulation.scoring import direction_of

    truths = [take.truth((time_s - 1e-6) % settings.scene_s) for take in takes]
    truth = min(truths, key=lambda truth: float(angle_between_deg(truth.direction, direction_of(source))))
    print_table(
        f"Source {source.id} at {time_s:.1f} s: estimate (truth)",
        ("", "azimuth, deg", "elevation, deg", "range, m", "delay, ms", "gain"),
        _rows(source, truth),
        sys.stderr if settings.json or STANDARD_OUTPUT in (settings.stems, settings.speaker) else sys.stdout,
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
