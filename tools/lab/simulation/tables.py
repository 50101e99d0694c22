"""A few fixed places round a microphone, simulated or measured."""

import itertools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gtvv.core import Frame, InputError
from gtvv.core.constants import RATE_HZ
from gtvv.core.microphone.encoding import highest_order
from gtvv.core.numerics.directions import angle_between_deg

from ..analysis import LabAnalyzer
from . import rigs, scenes
from .lifelike import lived_in
from .measured import load_responses
from .room import Response, Room
from .signals import with_noise

KINDS = ("H3-VR, its own AmbiX", "ReSpeaker 6-mic", "ZM-1, raw")
_APART_DEG = 30.0


class Table(NamedTuple):
    """Three places in one room, from each of which a sound arrives with about its own power."""

    hear: Callable[[np.ndarray], np.ndarray]  # It turns dry (samples, places) into the microphone's channels.
    directions: np.ndarray
    options: dict[str, Any]  # These are the LabAnalyzer's options.

    def frames(self, voices: np.ndarray, **options: Any) -> list[Frame]:
        """Return the frames of a live run."""
        return LabAnalyzer(sample_rate_hz=RATE_HZ, **self.options, **options).process(self.hear(voices))


def simulated_table(
    name: str, seats: Sequence[tuple[float, float, float]], snr_db: float, rng: np.random.Generator
) -> Table:
    """Simulate a table in a lived-in room. Each seat is an azimuth, an elevation and a range in metres."""
    x, y, z = rng.uniform([5.6, 5.2, 2.5], [8, 6.5, 3.1])
    room = lived_in(Room((x, y, z), rng.uniform(0.3, 0.5), (x / 2 - 0.3, y / 2 + 0.1, 0.9)), rng)
    turn_deg = rng.uniform(0, 360)
    rig = rigs.build(kind := rigs.KINDS[name], rng)
    paths = [scenes.circling(room.plain, azimuth_deg + turn_deg, *rest) for azimuth_deg, *rest in seats]

    def hear(voices: np.ndarray) -> np.ndarray:
        takes = (scenes.record(room, *person, rig, rng) for person in zip(paths, voices.T, strict=False))
        parts = [
            take.capsules * dry.std() / (take.capsules.std() or 1) for take, dry in zip(takes, voices.T, strict=True)
        ]
        return rig.deliver(np.sum(parts, axis=0), snr_db, rng)

    directions = np.array([room.early(path(0))[1].direction for path in paths])
    return Table(hear, directions, {"order": kind.order, "encoding": rigs.encoding_of(kind)})


def _measured(
    responses: Sequence[Response], beside_deg: float, snr_db: float, rng: np.random.Generator
) -> Table | None:
    def apart_deg(one: Response, other: Response) -> float:
        return float(angle_between_deg(one.direction, other.direction))

    def hear(voices: np.ndarray) -> np.ndarray:
        parts = (at.render(dry) / np.linalg.norm(at.ir[:, 0]) for at, dry in zip(three, voices.T, strict=False))
        return with_noise(np.sum([*parts], axis=0), snr_db, rng)

    spread = [
        three
        for three in itertools.permutations(responses, 3)
        if min(itertools.starmap(apart_deg, itertools.combinations(three, 2))) > _APART_DEG
    ]
    if not spread:
        return None
    three = min(spread, key=lambda three: abs(apart_deg(*three[:2]) - beside_deg))
    return Table(hear, np.array([at.direction for at in three]), {"order": highest_order(three[0].ir.shape[1])})


def measured_tables(
    folders: Sequence[Path], beside_deg: float, snr_db: float, rng: np.random.Generator
) -> list[tuple[str, Table]]:
    """Return a labelled table for each room with three places well apart.

    The first two are about `beside_deg` apart.
    """
    tables = []
    for folder in folders:
        rooms = itertools.groupby(load_responses(folder), lambda each: (each.room, each.response.ir.shape))
        found = [
            *filter(None, (_measured([each.response for each in room], beside_deg, snr_db, rng) for _, room in rooms))
        ]
        tables += [(f"{folder.resolve().name} ({len(found)} rooms)", table) for table in found]
    if not tables:
        raise InputError(
            f"no room has three responses {_APART_DEG:g} degrees apart: name them ROOM_1.wav, ROOM_2.wav..."
        )
    return tables
