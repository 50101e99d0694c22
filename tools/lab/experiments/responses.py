"""Talkers through measured impulse responses."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...reports.display import progress
from ..simulation.measured import load_responses
from ..simulation.scoring import MEASURED_RULE, Score
from ..simulation.signals import Talkers
from ..simulation.trials import measured_trials
from . import stems
from .common import print_summaries

_TAKES = 3


def report(talkers: Talkers, rng: np.random.Generator, folders: Sequence[Path]) -> None:
    """Print a row for each folder, and another where the microphone's height is known."""
    scores: dict[str, Score] = {}
    loaded = [(folder, load_responses(folder)) for folder in folders]
    for folder, measurements in loaded:
        label = f"{folder.resolve().name} ({len(measurements)})"
        with progress(label, _TAKES * len(measurements)) as advance:
            for trial in measured_trials(_TAKES * measurements, talkers, rng):
                blind = dataclasses.replace(trial, mic_height_m=None)
                blind.add_to(scores.setdefault(label, Score(MEASURED_RULE)))
                if trial.mic_height_m:
                    trial.add_to(scores.setdefault(f"{label}, with --mic-height", Score(MEASURED_RULE)))
                advance(1)
    print_summaries("Measured responses: an echo counts within 20 degrees and 0.4 ms", scores)
    separations: dict[str, stems.Scores] = {}
    for folder, measurements in loaded:
        for duet in stems.measured_duets(measurements, talkers, rng):
            stems.add_scores(duet, separations.setdefault(folder.resolve().name, {}))
    if separations:
        stems.print_scores("Live stems of two talkers, through two responses of one room", separations)
