"""Whether `confidence` and `uncertainty_deg` mean what they say."""

import itertools
from collections.abc import Iterator

import numpy as np

from ...reports.display import print_table, progress
from ..simulation import signals
from ..simulation.imperfections import furnished, through_real_array
from ..simulation.room import Response, random_room
from ..simulation.scoring import Score, mean
from .common import ORDERS, TAKE_S, analyze, figure

ROOMS = 40
_EDGES = (0.5, 0.7, 0.85, 0.95, 1.01)


def varied_scenes(
    talkers: signals.Talkers, rng: np.random.Generator, rooms: int
) -> Iterator[tuple[np.ndarray, Response]]:
    """Plain and furnished rooms, ideal and real arrays, mostly speech, 10 to 35 dB SNR."""
    sounds = (talkers.next, talkers.next, signals.claps, talkers.next, talkers.next, signals.pink_noise, talkers.next)
    for i in range(rooms):
        room = furnished(random_room(rng), rng) if i % 4 else random_room(rng)
        truth = room.response(room.random_source(rng), max(ORDERS))
        truth = through_real_array(truth, rng) if i % 2 else truth
        yield signals.with_noise(truth.render(sounds[i % len(sounds)](TAKE_S, rng)), rng.uniform(10, 35), rng), truth


def report(talkers: signals.Talkers, rng: np.random.Generator, rooms: int) -> None:
    """Print the calibration table."""
    scores = [Score() for _ in ORDERS]
    with progress("calibration", rooms) as advance:
        for scene, truth in varied_scenes(talkers, rng, rooms):
            for order, score in zip(ORDERS, scores, strict=True):
                score.add(analyze(scene, order), truth, from_s=0.5)
            advance(1)
    rows = []
    for low, high in itertools.pairwise(_EDGES):
        bands = [[real for real, c in zip(s.real, s.confidence, strict=True) if low <= c < high] for s in scores]
        cells = (f"{figure(mean(band), '.0%')} of {len(band)}" for band in bands)
        rows.append((f"real, at confidence {low:g} to {min(high, 1):g}", *cells))
    rows.append(("DoA within uncertainty_deg", *(figure(mean(s.within_uncertainty), ".0%") for s in scores)))
    print_table(f"Calibration over {rooms} varied rooms", ("", *(f"order {order}" for order in ORDERS)), rows)
