"""What is known of a stream before any of it is heard."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Declared:
    """What a file says of its own channels: where they are, and a convention, an array preset or a matrix to AmbiX."""

    reason: str
    convention: str | None = None
    array: str | None = None
    matrix: np.ndarray | None = None
    position: str | None = None  # of raw capsules, if it was not upright
    columns: tuple[int, ...] | None = None  # the microphone's channels, if they are not simply the first
    warning: str = ""  # what is lost by reading only those
    refusal: str = ""  # why it cannot be read, unless the user says what its channels are


@dataclass(frozen=True)
class StreamInfo:
    """What a source offers."""

    name: str
    rate_hz: int
    channels: int
    is_device: bool = False  # then spare channels are normal
    declared: Declared | None = None
    references: int = 0  # the last this many channels carry what is played
