"""The refit: trials in, tables out, with a check on rooms that each fit has not seen."""

import argparse
import dataclasses
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import special

from gtvv.core import fitted
from gtvv.core.echoes import confidence
from gtvv.core.numerics.records import Record
from gtvv.core.room import ranging
from gtvv.core.sources import uncertainty

from ...reports.display import print_table
from ..experiments.common import figure
from ..simulation import rigs, signals
from ..simulation.measured import Measurement, load_responses
from ..simulation.scoring import mean
from ..simulation.trials import Trial, measured_trials, varied_trial
from .examples import examples_of
from .remix import remixed
from .training import Fit, Slope, odds_slope, quantile_slope, train

_SEED = 1000  # not one that the documented tables use
_MEASURED_TAKES = 4
_REMIXES = 30  # of each measured room
_MEASURED_SHARE = 0.3  # of the fit
_FOLDS = 4
_SURE = 0.8


@dataclass(frozen=True)
class Model:
    """One of the tables."""

    features: type[Record]
    slope: Slope
    decay: float


MODELS = {
    "confidence": Model(confidence.Features, odds_slope, 3e-4),
    "uncertainty": Model(uncertainty.Features, quantile_slope, 1e-3),
    "range": Model(ranging.Features, odds_slope, 3e-3),
}


@dataclass(frozen=True)
class Rows:
    """The examples for one model."""

    features: np.ndarray
    targets: np.ndarray
    rooms: np.ndarray  # names
    is_measured: np.ndarray

    def fit(self, model: Model, used: np.ndarray) -> Fit:
        """On the `used` rows. A measured room counts by the root of its rows, so that none decides alone."""
        _, room, counts = np.unique(self.rooms, return_inverse=True, return_counts=True)
        simulated, measured = used & ~self.is_measured, (used & self.is_measured) / np.sqrt(counts[room])
        shares = (1 - _MEASURED_SHARE) * simulated / simulated.sum() + _MEASURED_SHARE * measured / (
            measured.sum() or 1
        )
        return train(self.features, self.targets, shares, model.slope, model.decay)

    def held_out(self, model: Model) -> np.ndarray:
        """Each row's value from a fit that saw nothing of its room."""
        folds, values = np.unique(self.rooms, return_inverse=True)[1] % _FOLDS, np.zeros(len(self.targets))
        for fold in range(_FOLDS):
            values[folds == fold] = self.fit(model, folds != fold)(self.features[folds == fold])
        return values


def _talkers(speech: Sequence[Path], turn: int) -> signals.Talkers:
    """Each folder twice as often as the synthetic talker."""
    folders = (*speech, *speech, None)
    return signals.Talkers(folders[turn % len(folders)], turn)


def _simulated_trial(speech: Sequence[Path], number: int) -> Trial:
    return varied_trial(_talkers(speech, number), np.random.default_rng([_SEED, number]))


def _remixed_trials(speech: Sequence[Path], measurements: Sequence[Measurement]) -> Iterator[tuple[str, bool, Trial]]:
    for number, room in enumerate(sorted({measurement.room for measurement in measurements}) * _REMIXES):
        rng, own = np.random.default_rng([_SEED, 1, number]), [each for each in measurements if each.room == room]
        (trial,) = measured_trials([remixed(own[rng.integers(len(own))], rng)], _talkers(speech, number), rng)
        order = min(trial.kind.order, int(rng.choice([1, 1, 2, 3, 4])))
        yield room, True, dataclasses.replace(trial, kind=rigs.ideal(order))


def _trials(speech: Sequence[Path], responses: Sequence[Path], rooms: int) -> Iterator[tuple[str, bool, Trial]]:
    for i in range(rooms):
        yield f"simulated {i}", False, _simulated_trial(speech, i)
    rng = np.random.default_rng(_SEED)
    measurements = [measurement for folder in responses for measurement in load_responses(folder)]
    for take in range(_MEASURED_TAKES):
        trials = measured_trials(measurements, _talkers(speech, take), rng)
        for measurement, trial in zip(measurements, trials, strict=True):
            yield measurement.room, True, dataclasses.replace(trial, mic_height_m=None) if take % 2 else trial
            if trial.kind.order > 1:
                lower = rigs.ideal(1 + take % (trial.kind.order - 1))
                yield measurement.room, True, dataclasses.replace(trial, kind=lower)
    yield from _remixed_trials(speech, measurements)


def gather(trials: Iterable[tuple[str, bool, Trial]]) -> dict[str, Rows]:
    """Analyse each trial, given with its room's name and whether that was measured."""
    rows: dict[str, list[tuple]] = {name: [] for name in MODELS}
    for room, is_measured, trial in trials:
        for example in examples_of(trial):
            rows[example.model].append((np.array(example.features), example.target, room, is_measured))
    return {name: Rows(*map(np.array, zip(*found, strict=True))) for name, found in rows.items() if found}


def _check(name: str, rows: Rows) -> Iterator[tuple[str, ...]]:
    values, groups = rows.held_out(MODELS[name]), (~rows.is_measured, rows.is_measured)
    is_sure, is_right = special.expit(values) > _SURE, rows.targets > 0.5
    shares = {f"{name} over {_SURE}: right": (is_right, is_sure), "  of all that are right": (is_sure, is_right)}
    if name == "uncertainty":
        shares = {"direction within its uncertainty": (rows.targets < values, np.ones_like(is_sure))}
    for label, (hits, among) in shares.items():
        yield label, *(figure(mean(hits[among & group].tolist()), ".0%") for group in groups)


def write(name: str, fit: Fit) -> None:
    """Replace a table, with each list on one line."""
    text = json.dumps(fit.table(MODELS[name].features.dtype.names or ()), indent=1)
    fitted.path_of(name).write_text(re.sub(r"\[[^]]*]", lambda found: " ".join(found[0].split()), text) + "\n")


def main() -> None:
    """Fit the models of confidence, uncertainty and range, and print how they do on rooms that were left out."""
    parser = argparse.ArgumentParser(description=main.__doc__)
    parser.add_argument("speech", nargs="*", type=Path, metavar="SPEECH_FOLDER")
    parser.add_argument("--responses", type=Path, action="append", default=[], metavar="FOLDER", help="measured rooms")
    parser.add_argument("--rooms", type=int, default=1200, help="simulated rooms")
    parser.add_argument("--write", action="store_true", help="replace the tables in use")
    args = parser.parse_args()
    if args.rooms < 2 * _FOLDS:
        parser.error(f"rooms are held out in turn, so give --rooms {2 * _FOLDS} or more")
    examples = gather(_trials(args.speech, args.responses, args.rooms))
    checks = [row for name, rows in examples.items() for row in _check(name, rows)]
    print_table("On rooms left out of the fit", ("", "simulated", "measured"), checks)
    if args.write:
        for name, rows in examples.items():
            write(name, rows.fit(MODELS[name], np.ones(len(rows.targets), bool)))
