"""Any number of seats take turns on the few beams that the stems have."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...constants import MAX_SOURCES
from ..stems.separator import Separator
from .plan import SettledBeam


def _bytes(records: Any) -> np.ndarray:
    """Python copies these far faster than nested records."""
    return np.asarray(records).view(np.uint8).reshape(len(records), -1)


def copy_of(cues: Any, index: int) -> Any:
    """One cue, in an array of its own."""
    return _bytes(cues)[index].copy().view(cues.dtype)


class BeamPool:
    """A seat keeps its channel, and so what its beam has learnt, until that is the least recently used."""

    def __init__(self) -> None:
        #: By id, the least recently used first.
        self.channels: dict[int, int] = {}

    def show(self, separator: Separator, cues: Mapping[int, Any]) -> None:
        """Cue these by id, and no others. Any beyond MAX_SOURCES are left out."""
        separator.cues["id"], separator.cues["is_idle"] = 0, False
        shown = [*cues][:MAX_SOURCES]
        for seat_id in shown:
            channel = self.channels.pop(seat_id, len(self.channels))
            if channel == MAX_SOURCES:
                channel = self.channels.pop(next(other for other in self.channels if other not in shown))
            self.channels[seat_id] = channel
            _bytes(separator.cues)[channel] = _bytes(cues[seat_id])[0]
        separator.cues["is_active"] = True  # the tracks have fades of their own, so nothing is ducked

    def settled(self, separator: Separator, seat_id: int, time_s: float, cue: Any) -> SettledBeam:
        """What that seat's beam knows now."""
        beam, entries = separator.beams[self.channels[seat_id]], separator.rows * (separator.rows + 1) // 2
        return SettledBeam(time_s, cue, separator.models, beam.covariance[:entries].copy(), np.array(beam.echo_fit))

    def prime(self, separator: Separator, seat_id: int, settled: SettledBeam) -> None:
        """Tell it that, if it knows nothing yet."""
        beam = separator.beams[self.channels[seat_id]]
        if beam.last_id != seat_id and settled.model == separator.models:
            beam.covariance[: len(settled.covariance)], beam.echo_fit = settled.covariance, settled.echo_fit
            beam.last_id = seat_id
