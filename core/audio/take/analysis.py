"""What a pass over a take asks of the analysis, which `pipeline.stream.Pipeline` gives."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from ...frames import Frame
from ...microphone.encoding import Encoding
from ...sources.seats import Seats
from ..stems.separator import Separator

#: It is called after each hop of the analysis, with the seats and the time in seconds.
SeatWatcher = Callable[[Sequence[Seats], float], None]


class Analysis(Protocol):
    """An analysis by the default method that has had no samples yet."""

    sample_rate_hz: int
    input_channels: int
    encoding: Encoding
    dereverb: float

    @property
    def stems_delay_samples(self) -> int | None:
        """How late the stems are."""

    def watch_seats(self, watcher: SeatWatcher) -> None:
        """Call `watcher` from here on, after the stems have been cued and before they are made."""

    def direct_stems(self) -> Separator:
        """Make MAX_SOURCES stems from here on, and return their separator, whose cues a watcher may change."""

    def feed(self, block: np.ndarray) -> tuple[list[Frame], np.ndarray | None]:
        """Take (samples, channels), and return the frames and the stems."""

    def skip(self, samples: int) -> np.ndarray | None:
        """Move past samples that are not there, and return the stems as they ring out."""
