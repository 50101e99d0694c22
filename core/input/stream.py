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
    position: str | None = None  # The position of raw capsules, if it was not upright.
    columns: tuple[int, ...] | None = None  # The microphone's channels, if they are not simply the first ones.
    warning: str = ""  # What is lost by reading only those channels.
    refusal: str = ""  # Why the file cannot be read unless the user says what its channels are.


@dataclass(frozen=True)
class StreamInfo:
    """What a source offers."""

    name: str
    rate_hz: int
    channels: int
    is_device: bool = False  # It is normal for a device to have spare channels.
    declared: Declared | None = None
    references: int = 0  # This many of the last channels carry what is played.
