"""What the experiments share."""

import math
from collections.abc import Sequence

import numpy as np

from gtvv.core import Frame
from gtvv.core.constants import RATE_HZ

from ...reports.display import print_table
from ..analysis import LabAnalyzer
from ..simulation.room import Truth
from ..simulation.scoring import Score, counted_echoes, mean

ORDERS = (1, 2, 3, 4)
TAKE_S = 5.0
SNR_DB = 20.0
FRAME_STEP = 4  # Neighbouring frames say the same, and scoring them all is slower than the analysis.


def analyze(scene: np.ndarray, order: int, method: str = "default") -> list[Frame]:
    """The frames to score."""
    return LabAnalyzer(order, RATE_HZ, method).process(scene)[::FRAME_STEP]


def figure(value: float, style: str) -> str:
    """`value` in a format `style`, or a dash if it could not be measured."""
    return format(value, style) if math.isfinite(value) else "-"


def with_counts(name: str, truths: Sequence[Truth]) -> str:
    """A row's label, with what its figures rest on."""
    return f"{name} ({len(truths)} responses, {sum(counted_echoes(truth).sum() for truth in truths)} echoes)"


def summary(score: Score) -> dict[str, str]:
    """The figures that the lifelike and measured tables share."""
    return {
        "DoA error, deg": figure(np.median(score.doa_error_deg or [np.nan]), ".1f"),
        "within its uncertainty": figure(mean(score.within_uncertainty), ".0%"),
        "echoes found": figure(mean(score.recall), ".0%"),
        "echoes real": figure(mean(score.real), ".0%"),
        "range right": figure(score.right_ranges, ".0%"),
        "range wrong": figure(score.wrong_ranges, ".0%"),
    }


def print_summaries(title: str, scores: dict[str, Score]) -> None:
    """A row for each score."""
    rows = [(label, *summary(score).values()) for label, score in scores.items()]
    print_table(f"{title}; the DoA error is the median", ("", *summary(Score())), rows)
