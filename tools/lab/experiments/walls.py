"""The walls of lived-in rooms, from a talker who speaks at three places."""

import numpy as np

from gtvv.core import Wall
from gtvv.core.constants import RATE_HZ
from gtvv.core.numerics.directions import angle_between_deg

from ...reports.display import print_table, progress
from ..simulation import rigs, scenes
from ..simulation.lifelike import LivedInRoom, lived_in
from ..simulation.room import Room, random_room
from ..simulation.signals import Talkers
from .common import figure

ROOMS = 20
_PLACES = 3
_SPEECH_S = 4.0
_PAUSE_S = 0.5
_WITHIN_M = 0.2
_WITHIN_DEG = 8.0
_SNR_DB = 30.0
_CASES = (
    ("Ambeo, raw", False),
    ("Ambeo, raw", True),
    ("ZM-1, raw", False),
    ("em32, raw", False),
    ("ReSpeaker 6-mic", False),
)


def three_places(room: LivedInRoom, rig: rigs.Rig, talkers: Talkers, rng: np.random.Generator) -> np.ndarray:
    """The scene, as `rig` delivers it."""
    turns = []
    for _ in range(_PLACES):
        dry = np.pad(talkers.next(_SPEECH_S, rng), (0, round(RATE_HZ * _PAUSE_S)))
        turns.append(scenes.record(room, scenes.staying(room.plain.random_source(rng)), dry, rig, rng).capsules)
    return rig.deliver(np.vstack(turns), _SNR_DB, rng)


def count_walls(walls: tuple[Wall, ...], room: Room) -> tuple[int, int]:
    """How many of the room's walls were found, and how many others were reported."""
    found = sum(
        any(
            angle_between_deg(np.array(wall.normal), normal) <= _WITHIN_DEG
            and abs(wall.distance_m - distance_m) <= _WITHIN_M
            for wall in walls
        )
        for normal, distance_m in zip(*room.walls(), strict=True)
    )
    return found, len(walls) - found


def report(talkers: Talkers, rng: np.random.Generator, rooms: int) -> None:
    """Print the walls found and the false ones, as they stand at the end of each scene."""
    counts = np.zeros((len(_CASES), rooms, 2))
    with progress("walls", rooms) as advance:
        for i in range(rooms):
            room = lived_in(random_room(rng), rng)
            for row, (name, is_told) in enumerate(_CASES):
                audio = three_places(room, rigs.build(rigs.KINDS[name], rng), talkers, rng)
                analyzer = rigs.analyzer_for(rigs.KINDS[name], room.plain.mic_m[2] if is_told else None)
                counts[row, i] = count_walls(analyzer.process(audio)[-1].walls, room.plain)
            advance(1)
    rows = (
        (name + ", with --mic-height" * is_told, *(figure(value, ".2f") for value in row.mean(axis=0)))
        for (name, is_told), row in zip(_CASES, counts, strict=True)
    )
    title = f"{rooms} lived-in rooms, three places each: a wall counts within 20 cm and 8 degrees"
    print_table(title, ("", "walls found, of 6", "false walls"), rows)
