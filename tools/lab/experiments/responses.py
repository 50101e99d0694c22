"""Talkers through measured impulse responses."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from gtvv.core.microphone.encoding import highest_order

from ...reports.display import progress
from ..simulation.measured import Measurement, load_responses
from ..simulation.scoring import MEASURED_RULE, Score
from ..simulation.signals import Talkers
from ..simulation.trials import measured_trials
from . import stems
from .common import print_summaries, with_counts

_TAKES = 3  # Each response gets this many takes.
_MIN_TAKES = 24  # A row needs this many, since a few talkers say more about themselves than about a room.


def _by_order(folder: Path) -> Iterator[tuple[str, list[Measurement]]]:
    measurements = load_responses(folder)
    for channels in sorted({each.response.ir.shape[1] for each in measurements}):
        alike = [each for each in measurements if each.response.ir.shape[1] == channels]
        yield f"{folder.resolve().name}, order {highest_order(channels)}", alike


def report(talkers: Talkers, rng: np.random.Generator, folders: Sequence[Path]) -> None:
    """Print a row for each order in each folder, and another where the microphone's height is known."""
    scores: dict[str, Score] = {}
    loaded = [group for folder in folders for group in _by_order(folder)]
    for name, measurements in loaded:
        label = with_counts(name, [each.response for each in measurements])
        takes = max(_TAKES, math.ceil(_MIN_TAKES / len(measurements))) * measurements
        with progress(label, len(takes)) as advance:
            for trial in measured_trials(takes, talkers, rng):
                blind = dataclasses.replace(trial, mic_height_m=None)
                blind.add_to(scores.setdefault(label, Score(MEASURED_RULE)))
                if trial.mic_height_m:
                    trial.add_to(scores.setdefault(f"{name}, with --mic-height", Score(MEASURED_RULE)))
                advance(1)
    print_summaries("Measured responses: an echo counts within 20 degrees and 0.4 ms", scores)
    separations: dict[str, stems.Scores] = {}
    for name, measurements in loaded:
        for responses, encoding in stems.by_room(measurements):
            for duet in stems.measured_duets(responses, encoding, talkers, rng):
                stems.add_scores(duet, separations.setdefault(name, {}))
    if separations:
        stems.print_scores("Two talkers, through two responses of one room", separations)
