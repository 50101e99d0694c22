"""Whether `confidence`, `uncertainty_deg` and a range mean what they say."""

import itertools

import numpy as np

from ...reports.display import print_table, progress
from ..simulation.scoring import Score, mean
from ..simulation.signals import Talkers
from ..simulation.trials import varied_trial
from .common import figure

ROOMS = 100
_EDGES = (0.5, 0.7, 0.85, 0.95, 1.01)


def report(talkers: Talkers, rng: np.random.Generator, rooms: int) -> None:
    """Print the calibration table."""
    scores = Score(), Score()
    first, higher = scores
    with progress("calibration", rooms) as advance:
        for _ in range(rooms):
            trial = varied_trial(talkers, rng)
            trial.add_to(first if trial.kind.order == 1 else higher)
            advance(1)
    rows = []
    for low, high in itertools.pairwise(_EDGES):
        bands = [[real for real, c in zip(s.real, s.confidence, strict=True) if low <= c < high] for s in scores]
        cells = (f"{figure(mean(band), '.0%')} of {len(band)}" for band in bands)
        rows.append((f"real, at confidence {low:g} to {min(high, 1):g}", *cells))
    rows.append(("DoA within uncertainty_deg", *(figure(mean(s.within_uncertainty), ".0%") for s in scores)))
    given = ([error <= 0.25 for error in s.range_error if error < np.inf] for s in scores)
    rows.append(("ranges given that are within 25%", *(figure(mean(right), ".0%") for right in given)))
    print_table(f"Calibration over {rooms} varied rooms and microphones", ("", "first order", "higher orders"), rows)
