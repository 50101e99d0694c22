"""Whether `confidence` and `uncertainty_deg` mean what they say. Run as a module, it refits the confidence model."""

import itertools
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import optimize, special

from gtvv.core import Analyzer, Reflection
from gtvv.core.constants import RATE_HZ
from gtvv.core.default import confidence
from gtvv.core.default.method import DefaultMethod
from gtvv.core.directions import to_azimuth_elevation

from ..display import print_table, progress
from ..simulation import signals
from ..simulation.imperfections import furnished, through_real_array
from ..simulation.room import Response, random_room
from ..simulation.scoring import Score, match_echoes, mean
from .common import ORDERS, TAKE_S, analyze, figure

ROOMS = 40
_EDGES = (0.5, 0.7, 0.85, 0.95, 1.01)
_FITTING_ROOMS, _FITTING_SEED = 70, 1000  # not a seed that the documented tables use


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


def labelled_atoms(scene: np.ndarray, truth: Response, order: int) -> Iterator[np.ndarray]:
    """Rows of an atom's features and whether it is real, from several moments of a scene."""
    analyzer = Analyzer(order, RATE_HZ)
    for block in np.array_split(scene, 8):
        analyzer.process(block)
        method = analyzer._estimator
        assert isinstance(method, DefaultMethod)
        for track in method.tracks[:1]:
            atoms = track.pursuit.atoms
            settled = [k for k in np.argsort(-atoms["gain"]).tolist() if atoms["age"][k] > 3]
            echoes = (
                Reflection(0, *to_azimuth_elevation(a["x"], a["y"], a["z"]), a["delay"] * 1000 / RATE_HZ, 1, 1)
                for a in atoms[settled]
            )
            for k, match in zip(settled, match_echoes(echoes, truth), strict=True):
                row = np.full(len(confidence.WEIGHTS) + 1, float(match is not None))
                confidence.describe_atom(atoms, k, order, track.noise_rad, row[:-1])
                yield row


def fit_weights(rows: np.ndarray) -> np.ndarray:
    """Logistic regression of the last column on the others."""
    features, real = rows[:, :-1], rows[:, -1]

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        odds = features @ weights
        return (np.logaddexp(0, odds) - real * odds).sum(), features.T @ (special.expit(odds) - real)

    return optimize.minimize(loss, np.zeros(features.shape[1]), jac=True).x


def refit(speech_folders: list[Path]) -> None:
    """Print new weights, from as many rooms with the synthetic talker as with each folder of speech."""
    rows = []
    for i, folder in enumerate([None, *speech_folders]):
        for scene in varied_scenes(signals.Talkers(folder), np.random.default_rng(_FITTING_SEED + i), _FITTING_ROOMS):
            rows += [row for order in ORDERS for row in labelled_atoms(*scene, order)]
    print("WEIGHTS =", tuple(fit_weights(np.array(rows)).round(2).tolist()))


if __name__ == "__main__":
    refit([Path(argument) for argument in sys.argv[1:]])
