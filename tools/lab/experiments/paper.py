"""The paper's experiment, beside its tables I and II."""

import itertools
from collections import defaultdict

import numpy as np

from ...reports.display import print_table, progress
from ..simulation.room import random_room
from ..simulation.scoring import PAPER_RULE, Score, mean
from ..simulation.signals import Talkers, with_noise
from .common import ORDERS, SNR_DB, TAKE_S, analyze, figure

ROOMS = 5
_SIZE_M = (5.0, 4.0, 2.8)
_RT60_S = (0.16, 0.44)
_METHODS = ("tramp", "htdvv", "paper", "default")
# Kitic and Daniel, arXiv 2110.06304, for orders 1 to 4.
_DOA_DEG = {
    (0.16, "tramp"): (18.8, 11.5, 10.9, 8.1),
    (0.16, "htdvv"): (14.6, 4.5, 7.0, 3.0),
    (0.16, "paper"): (7.5, 3.5, 3.7, 2.6),
    (0.44, "tramp"): (29.7, 14.9, 14.2, 10.2),
    (0.44, "htdvv"): (25.9, 6.2, 10.5, 5.7),
    (0.44, "paper"): (18.9, 5.3, 7.4, 4.8),
}
_ECHOES = {  # Each has the direction error in degrees, the detections and the delay error in ms.
    (0.16, "htdvv"): ((12.8, 0.17, 2), (15.0, 0.47, 0.51), (10.9, 0.52, 0.1), (6.1, 0.87, 0.061)),
    (0.16, "paper"): ((12.7, 0.20, 0.1), (9.8, 1.01, 0.099), (8.3, 1.70, 0.063), (5.8, 3.12, 0.067)),
    (0.44, "htdvv"): ((14.6, 0.06, 17), (14.7, 0.18, 3.8), (11.9, 0.22, 0.19), (8.0, 0.12, 0.026)),
    (0.44, "paper"): ((13.9, 0.06, 0.47), (12.6, 0.77, 0.33), (10.9, 0.77, 0.1), (6.1, 2.21, 0.11)),
}


def measure(talkers: Talkers, rng: np.random.Generator, rooms: int) -> dict[tuple[float, str, int], Score]:
    """Scores by reverberation time, method and order, over `rooms` positions."""
    scores: dict[tuple[float, str, int], Score] = defaultdict(lambda: Score(PAPER_RULE))
    with progress("the paper's experiment", len(_RT60_S) * rooms) as advance:
        for rt60_s, _ in itertools.product(_RT60_S, range(rooms)):
            room = random_room(rng, _SIZE_M, rt60_s)
            truth = room.response(room.random_source(rng), max(ORDERS))
            scene = with_noise(truth.render(talkers.next(TAKE_S, rng)), SNR_DB, rng)
            for method, order in itertools.product(_METHODS, ORDERS):
                scores[rt60_s, method, order].add(analyze(scene, order, method), truth)
            advance(1)
    return scores


def _beside(measured: float, published: float | None, style: str) -> str:
    return figure(measured, style) + ("" if published is None else f" ({published:g})")


def report(talkers: Talkers, rng: np.random.Generator, rooms: int) -> None:
    """Print both tables."""
    scores = measure(talkers, rng, rooms)
    doa_rows = []
    echo_rows = []
    for case in itertools.product(_RT60_S, _METHODS):
        label = "RT {} s, {}".format(*case)
        by_order = [scores[*case, order] for order in ORDERS]
        pairs = zip(by_order, _DOA_DEG.get(case, [None] * 4), strict=True)
        doa_rows.append((label, *(_beside(mean(score.doa_error_deg), published, ".1f") for score, published in pairs)))
        if case[1] == "tramp":
            continue
        for i, (name, values, style) in enumerate(
            (
                ("direction, deg", "echo_error_deg", ".1f"),
                ("detections", "detections", ".2f"),
                ("delay, ms", "delay_error_ms", ".3f"),
            )
        ):
            published_row = [cell[i] for cell in _ECHOES[case]] if case in _ECHOES else [None] * 4
            cells = (_beside(mean(getattr(s, values)), p, style) for s, p in zip(by_order, published_row, strict=True))
            echo_rows.append((f"{label}: {name}", *cells))
    headings = ("", *(f"order {order}" for order in ORDERS))
    print_table("DoA error in degrees (published)", headings, doa_rows)
    print_table("First-order echoes within 20 degrees, at any delay (published)", headings, echo_rows)
