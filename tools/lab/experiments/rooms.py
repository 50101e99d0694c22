"""Bare rooms and a perfect microphone, under the strict rule."""

import itertools
from collections import defaultdict

import numpy as np

from ...reports.display import print_table, progress
from ..simulation.room import random_room
from ..simulation.scoring import Score, mean
from ..simulation.signals import Talkers, with_noise
from .common import ORDERS, SNR_DB, TAKE_S, analyze, figure

ROOMS = 20
_METHODS = ("paper", "default")


def _figures(score: Score) -> dict[str, str]:
    return {
        "DoA error, deg": figure(mean(score.doa_error_deg), ".2f"),
        "single bounces found": figure(mean(score.recall), ".0%"),
        "reported echoes that are real": figure(mean(score.real), ".0%"),
        "echo direction error, deg": figure(mean(score.echo_error_deg), ".1f"),
        "echo delay error, us": figure(1000 * mean(score.delay_error_ms), ".0f"),
        "echo gain error, dB": figure(mean(score.gain_error_db), ".1f"),
        "frames with a range": figure(mean(np.isfinite(score.range_error).tolist()), ".0%"),
        "median error of those ranges": figure(
            np.median([e for e in score.range_error if e < np.inf] or np.nan), ".1%"
        ),
    }


def report(talkers: Talkers, rng: np.random.Generator, rooms: int) -> None:
    """Print the strict table."""
    scores: dict[tuple[str, int], Score] = defaultdict(Score)
    with progress("random rooms", rooms) as advance:
        for _ in range(rooms):
            room = random_room(rng)
            truth = room.response(room.random_source(rng), max(ORDERS))
            scene = with_noise(truth.render(talkers.next(TAKE_S, rng)), SNR_DB, rng)
            for method, order in itertools.product(_METHODS, ORDERS):
                scores[method, order].add(analyze(scene, order, method), truth)
            advance(1)
    rows = []
    for method in _METHODS:
        columns = [_figures(scores[method, order]) for order in ORDERS]
        rows += [(f"{method}: {name}", *(column[name] for column in columns)) for name in columns[0]]
    title = f"{rooms} bare rooms, ideal microphone: an echo counts within 15 degrees and 0.25 ms, and once"
    print_table(title, ("", *(f"order {order}" for order in ORDERS)), rows)
