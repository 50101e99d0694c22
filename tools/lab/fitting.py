"""Refits the tables in `gtvv.core.fitted`."""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import optimize, special

from gtvv.core import Analyzer, Reflection, fitted
from gtvv.core.constants import RATE_HZ
from gtvv.core.default_method import DefaultMethod
from gtvv.core.echoes.confidence import Features, describe
from gtvv.core.numerics.directions import to_azimuth_elevation

from .experiments.calibration import varied_scenes
from .experiments.common import ORDERS
from .simulation import signals
from .simulation.room import Response
from .simulation.scoring import match_echoes

_ROOMS, _SEED = 70, 1000  # not a seed that the documented tables use


def labelled_atoms(scene: np.ndarray, truth: Response, order: int) -> Iterator[tuple[tuple[float, ...], bool]]:
    """An atom's features and whether it is real, from several moments of a scene."""
    analyzer, features = Analyzer(order, RATE_HZ), Features.array(1)
    for block in np.array_split(scene, 8):
        analyzer.process(block)
        method = analyzer._estimator
        assert isinstance(method, DefaultMethod)
        for track in method.reported_tracks[:1]:
            atoms = sorted(
                (a for a in track.echoes.atoms[: track.echoes.count] if a.age_hops > 3), key=lambda a: -a.gain
            )
            echoes = (Reflection(0, *to_azimuth_elevation(*a.direction), a.delay * 1000 / RATE_HZ, 1, 1) for a in atoms)
            for atom, match in zip(atoms, match_echoes(echoes, truth), strict=True):
                describe(atom, track.echoes, order, features[0])
                yield features.item(), match is not None


def fit_weights(features: np.ndarray, real: np.ndarray) -> np.ndarray:
    """Logistic regression."""

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        odds = features @ weights
        return (np.logaddexp(0, odds) - real * odds).sum(), features.T @ (special.expit(odds) - real)

    return optimize.minimize(loss, np.zeros(features.shape[1]), jac=True).x


def main() -> None:
    """Print new weights, from as many rooms with the synthetic talker as with each folder of speech."""
    parser = argparse.ArgumentParser(description=main.__doc__)
    parser.add_argument("speech", nargs="*", type=Path, metavar="SPEECH_FOLDER")
    parser.add_argument("--write", action="store_true", help="replace the table in use")
    args, rows = parser.parse_args(), []
    for i, folder in enumerate([None, *args.speech]):
        for scene in varied_scenes(signals.Talkers(folder), np.random.default_rng(_SEED + i), _ROOMS):
            rows += [row for order in ORDERS for row in labelled_atoms(*scene, order)]
    weights = fit_weights(*map(np.array, zip(*rows, strict=True))).round(2).tolist()
    print(table := json.dumps(dict(zip(Features.dtype.names or (), weights, strict=True)), indent=1))
    if args.write:
        fitted.path_of("confidence").write_text(table + "\n")
