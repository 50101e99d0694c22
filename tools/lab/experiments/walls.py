"""The walls of random rooms, from a talker who speaks at three places."""

import numpy as np

from gtvv.core import Wall
from gtvv.core.numerics.directions import angle_between_deg

from ...reports.display import print_table, progress
from ..simulation.room import Room, random_room
from ..simulation.scoring import mean
from ..simulation.signals import Talkers, with_noise
from .common import ORDERS, SNR_DB, analyze, figure

ROOMS = 20
_PLACES, _SPEECH_S, _PAUSE_S = 3, 4.0, 0.5
_WITHIN_M, _WITHIN_DEG = 0.15, 5.0


def three_places(room: Room, talkers: Talkers, rng: np.random.Generator) -> np.ndarray:
    """The scene, at the highest order."""
    turns = []
    for _ in range(_PLACES):
        dry = talkers.next(_SPEECH_S, rng)
        dry = np.pad(dry, (0, round(len(dry) * _PAUSE_S / _SPEECH_S)))
        turns.append(room.response(room.random_source(rng), max(ORDERS)).render(dry))
    return with_noise(np.vstack(turns), SNR_DB, rng)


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
    counts = np.zeros((2, len(ORDERS), rooms))
    with progress("walls", rooms) as advance:
        for i in range(rooms):
            scene = three_places(room := random_room(rng), talkers, rng)
            for column, order in enumerate(ORDERS):
                counts[:, column, i] = count_walls(analyze(scene, order)[-1].walls, room)
            advance(1)
    labels = ("walls found, of 6", "false walls")
    rows = (
        (label, *(figure(mean(column), ".2f") for column in row)) for label, row in zip(labels, counts, strict=True)
    )
    title = f"{rooms} random rooms, three places each: a wall counts within 15 cm and 5 degrees"
    print_table(title, ("", *(f"order {order}" for order in ORDERS)), rows)
