"""What the experiments share."""

import math

import numpy as np

from gtvv.core import Analyzer, Frame
from gtvv.core.constants import RATE_HZ

ORDERS = (1, 2, 3, 4)
TAKE_S = 5.0
SNR_DB = 20.0
FRAME_STEP = 4  # neighbouring frames say the same, and scoring them all is slower than the analysis


def analyze(scene: np.ndarray, order: int, method: str = "default") -> list[Frame]:
    """The frames to score."""
    return Analyzer(order, RATE_HZ, method).process(scene)[::FRAME_STEP]


def figure(value: float, style: str) -> str:
    """`value` in a format `style`, or a dash if it could not be measured."""
    return format(value, style) if math.isfinite(value) else "-"
