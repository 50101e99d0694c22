"""The refit: trials in, tables out, with a check on rooms that each fit has not seen."""

import argparse
import dataclasses
import functools
import json
import multiprocessing
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from gtvv.core import fitted
from gtvv.core.echoes import confidence
from gtvv.core.numerics.records import Record
from gtvv.core.sources import uncertainty

from ...compiling import compile_kernels
from ...reports.display import print_table
from ...threads import hold_pools_to_one_thread
from ..experiments.common import figure
from ..simulation import rigs, signals
from ..simulation.measured import Measurement, load_responses
from ..simulation.scoring import mean
from ..simulation.trials import Trial, measured_trials, through_a_rig, varied_trial
from .examples import examples_of
from .remix import remixed
from .training import Fit, Slope, odds_slope, quantile_slope, train

_SEED = 1000  # The documented tables do not use this seed.
_MEASURED_TAKES = 6
_REMIXES = 40  # Each measured room is remixed this many times.
_MEASURED_SHARE = 0.5  # Measured rooms have this share of the fit.
_RIGGED_SHARE = 0.65
_WIDE_SHARE = 0.15  # This many further simulated rooms are for arrays of 25 cm to a metre.
_SMALL_RIGS = [
    *(kind for kind in rigs.KINDS.values() if kind.order == 1 and kind.flat_side is None),
    *(rigs.Kind(name, 2) for name in ("cube", "octahedron")),
]
_FOLDS = 4
_SURE = 0.8

_Recipe = tuple[str, Callable[[], Trial]]  # A recipe is a room's name, and a function that makes a trial in it.


@dataclass(frozen=True)
class Model:
    """One of the tables."""

    features: type[Record]
    slope: Slope
    decay: float


MODELS = {
    "clarity": Model(confidence.Features, odds_slope, 1e-3),
    "confidence": Model(confidence.Standing, odds_slope, 3e-4),
    "uncertainty": Model(uncertainty.Features, quantile_slope, 1e-3),
}


@dataclass(frozen=True)
class Rows:
    """The examples for one model."""

    features: np.ndarray
    targets: np.ndarray
    rooms: np.ndarray  # The name of each row's room.
    is_measured: np.ndarray

    def fit(self, model: Model, used: np.ndarray) -> Fit:
        """Fit the `used` rows. A measured room counts by the root of its rows, so that none decides alone."""
        _, room, counts = np.unique(self.rooms, return_inverse=True, return_counts=True)
        simulated = used & ~self.is_measured
        measured = (used & self.is_measured) / np.sqrt(counts[room])
        shares = (1 - _MEASURED_SHARE) * simulated / simulated.sum() + _MEASURED_SHARE * measured / (
            measured.sum() or 1
        )
        return train(self.features, self.targets, shares, model.slope, model.decay)

    def held_out(self, model: Model) -> np.ndarray:
        """Each row's value from a fit that saw nothing of its room."""
        folds = np.unique(self.rooms, return_inverse=True)[1] % _FOLDS
        values = np.zeros(len(self.targets))
        for fold in range(_FOLDS):
            values[folds == fold] = self.fit(model, folds != fold)(self.features[folds == fold])
        return values


def _talkers(speech: Sequence[Path], turn: int) -> signals.Talkers:
    """Return a source of speech. Each folder comes up twice as often as the synthetic talker."""
    folders = (*speech, *speech, None)
    return signals.Talkers(folders[turn % len(folders)], turn)


def _simulated(speech: Sequence[Path], number: int) -> Trial:
    return varied_trial(_talkers(speech, number), np.random.default_rng([_SEED, number]))


def _wide(speech: Sequence[Path], number: int) -> Trial:
    return varied_trial(_talkers(speech, number), np.random.default_rng([_SEED, 2, number]), rigs.WIDE_KINDS)


def _measured(speech: Sequence[Path], number: int, measurement: Measurement, is_remixed: bool) -> Trial:
    """Make a trial of a response, at any order that it holds or through a small array.

    The orders that the response lacks act as that array's own error.
    """
    rng = np.random.default_rng([_SEED, 1, number])
    measurement = remixed(measurement, rng) if is_remixed else measurement
    (trial,) = measured_trials([measurement], _talkers(speech, number), rng)
    trial = dataclasses.replace(trial, is_remixed=is_remixed)
    if trial.kind.order > 2 and rng.random() < _RIGGED_SHARE:
        return through_a_rig(trial, _SMALL_RIGS[rng.integers(len(_SMALL_RIGS))], rng)
    kind = rigs.ideal(min(trial.kind.order, int(rng.choice([1, 2, 3, 4]))))
    return dataclasses.replace(trial, kind=kind, mic_height_m=trial.mic_height_m if number % 2 else None)


def _recipes(speech: Sequence[Path], responses: Sequence[Path], rooms: int) -> Iterator[_Recipe]:
    for i in range(rooms):
        yield f"simulated {i}", functools.partial(_simulated, speech, i)
    for i in range(round(_WIDE_SHARE * rooms)):
        yield f"wide {i}", functools.partial(_wide, speech, i)
    rng = np.random.default_rng(_SEED)
    measurements = [each for path in responses for each in load_responses(path)]
    takes = [(measurement, False) for measurement in measurements for _ in range(_MEASURED_TAKES)]
    for room in sorted({measurement.room for measurement in measurements}) * _REMIXES:
        own = [each for each in measurements if each.room == room]
        takes.append((own[rng.integers(len(own))], True))
    for number, (measurement, is_remixed) in enumerate(takes):
        yield measurement.room, functools.partial(_measured, speech, number, measurement, is_remixed)


def _rows_of(recipe: _Recipe) -> list[tuple]:
    room = recipe[0]
    trial = recipe[1]()
    # A remix has no walls that could support an echo.
    examples = [each for each in examples_of(trial) if not (each.model == "confidence" and trial.is_remixed)]
    return [(each.model, np.array(each.features), each.target, room, trial.is_measured) for each in examples]


def gather(recipes: Iterable[_Recipe]) -> dict[str, Rows]:
    """Make and analyse the trials, on all cores."""
    rows: dict[str, list[list]] = {name: [] for name in MODELS}
    hold_pools_to_one_thread()
    compile_kernels("default")
    with multiprocessing.get_context("spawn").Pool() as pool:
        for found in pool.imap(_rows_of, recipes):
            for model, *row in found:
                rows[model].append(row)
    return {name: Rows(*map(np.array, zip(*found, strict=True))) for name, found in rows.items() if found}


def _check(name: str, rows: Rows) -> Iterator[tuple[str, ...]]:
    values = rows.held_out(MODELS[name])
    groups = (~rows.is_measured, rows.is_measured)
    is_sure = special.expit(values) > _SURE
    is_right = rows.targets > 0.5
    shares = {f"{name} over {_SURE}: right": (is_right, is_sure), "  of all that are right": (is_sure, is_right)}
    if name == "uncertainty":
        shares = {"direction within its uncertainty": (rows.targets < values, np.ones_like(is_sure))}
    for label, (hits, among) in shares.items():
        yield label, *(figure(mean(hits[among & group].tolist()), ".0%") for group in groups)


def write_table(name: str, table: dict[str, Any]) -> None:
    """Replace a table, with each list on one line."""
    text = json.dumps(table, indent=1)
    fitted.path_of(name).write_text(re.sub(r"\[[^]]*]", lambda found: " ".join(found[0].split()), text) + "\n")


def main() -> None:
    """Fit the models of clarity, confidence and uncertainty, and print how they do on rooms that were left out."""
    parser = argparse.ArgumentParser(description=main.__doc__)
    parser.add_argument("speech", nargs="*", type=Path, metavar="SPEECH_FOLDER")
    parser.add_argument(
        "--responses",
        type=Path,
        action="append",
        default=[],
        metavar="PATH",
        help="measured rooms: a folder, or a pattern of names in one",
    )
    parser.add_argument("--rooms", type=int, default=1200, help="simulated rooms")
    parser.add_argument("--write", action="store_true", help="replace the tables in use")
    args = parser.parse_args()
    if args.rooms < 2 * _FOLDS:
        parser.error(f"rooms are held out in turn, so give --rooms {2 * _FOLDS} or more")
    examples = gather(_recipes(args.speech, args.responses, args.rooms))
    checks = [row for name, rows in examples.items() for row in _check(name, rows)]
    print_table("On rooms left out of the fit", ("", "simulated", "measured"), checks)
    if args.write:
        for name, rows in examples.items():
            fit = rows.fit(MODELS[name], np.ones(len(rows.targets), bool))
            write_table(name, fit.table(MODELS[name].features.dtype.names or ()))
