"""What a pass over a take asks of the analysis, which `pipeline.stream.Pipeline` gives."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from ...frames import Frame
from ...microphone.encoding import Encoding
from ...sources.seats import Seats
from ..stems.separator import Separator

#: Says who is on which channel of the stems. It is called after each hop, with the seats and the time in seconds.
Director = Callable[[Sequence[Seats], Separator, float], None]


class Analysis(Protocol):
    """An analysis by the default method that has had no samples yet."""

    sample_rate_hz: int
    input_channels: int
    encoding: Encoding

    @property
    def stems_delay_samples(self) -> int | None:
        """How late the stems are."""

    def direct_stems(self, director: Director) -> None:
        """Make stems from here on, whose channels `director` fills."""

    def feed(self, block: np.ndarray) -> tuple[list[Frame], np.ndarray | None]:
        """Take (samples, channels), and return the frames and the stems."""

    def skip(self, samples: int) -> np.ndarray | None:
        """Move past samples that are not there, and return the stems as they ring out."""
