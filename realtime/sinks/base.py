"""What every sink can be told, and the fan-out to all of them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from gtvv.core import Frame

from ..faults import Fault
from ..status import Status

if TYPE_CHECKING:
    from gtvv.core.pipeline.stream import Pipeline


class Sink:
    """Takes results. All calls come from the worker, and must return at once."""

    fault: Fault | None = None
    #: Set when the sink's reader has left for good and the service has no other purpose.
    abandoned = False

    @property
    def dropped_changes(self) -> int:
        """Control messages that came to nothing."""
        return 0

    def is_heard(self) -> bool:
        """Return whether someone is listening to it just now, which keeps the service running."""
        return False

    def attach(self, pipeline: "Pipeline") -> None:
        """A stream begins. The pipeline may be read, during calls from the worker only."""

    def send(self, frame: Frame) -> None:
        """Publish a frame."""

    def stems(self, block: np.ndarray) -> None:
        """Take the next (samples, channels) of the stems, which may be kept."""

    def silence(self, samples: int) -> None:
        """The stems are silent for this long, because input was lost."""

    def status(self, status: Status) -> None:
        """Publish the service's health."""

    def drain(self, timeout_s: float) -> bool:
        """At the end of the input: wait for queued output, and say if it is all out."""
        return True

    def close(self) -> None:
        """Say goodbye and let go, within a fraction of a second."""


class Outputs:
    """Several sinks as one."""

    def __init__(self, sinks: Sequence[Sink]) -> None:
        self._sinks = sinks

    @property
    def errors(self) -> int:
        """Failed sends so far."""
        return sum(sink.fault.total for sink in self._sinks if sink.fault)

    @property
    def dropped_changes(self) -> int:
        """See Sink."""
        return sum(sink.dropped_changes for sink in self._sinks)

    @property
    def abandoned(self) -> bool:
        """Whether there is no point in going on."""
        return any(sink.abandoned for sink in self._sinks) and not any(sink.is_heard() for sink in self._sinks)

    def attach(self, pipeline: "Pipeline") -> None:
        """See Sink."""
        for sink in self._sinks:
            sink.attach(pipeline)

    def send(self, frame: Frame) -> None:
        """See Sink."""
        for sink in self._sinks:
            sink.send(frame)

    def stems(self, block: np.ndarray) -> None:
        """See Sink."""
        for sink in self._sinks:
            sink.stems(block)

    def silence(self, samples: int) -> None:
        """See Sink."""
        for sink in self._sinks:
            sink.silence(samples)

    def status(self, status: Status) -> None:
        """See Sink."""
        for sink in self._sinks:
            sink.status(status)

    def drain(self, timeout_s: float) -> bool:
        """See Sink."""
        return all(sink.drain(timeout_s) for sink in self._sinks)

    def close(self) -> None:
        """Close all, and log the faults that never ended."""
        for sink in self._sinks:
            sink.close()
            if sink.fault:
                sink.fault.close()
