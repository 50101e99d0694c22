"""Lends the few beams of the stems to any number of seats."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...constants import MAX_SOURCES
from ..stems.separator import Separator
from .plan import SettledBeam


def _bytes(records: Any) -> np.ndarray:
    """Return a view of records as bytes, which Python copies far faster than nested records."""
    return np.asarray(records).view(np.uint8).reshape(len(records), -1)


def copy_of(cues: Any, index: int) -> Any:
    """Return a copy of one cue, in an array of its own."""
    return _bytes(cues)[index].copy().view(cues.dtype)


class BeamPool:
    """Gives each seat a channel. It keeps that, and what its beam has learnt, until it is the least recently used."""

    def __init__(self) -> None:
        self.channels: dict[int, int] = {}  # Each seat's channel by its id, the least recently used first.

    def show(self, separator: Separator, cues: Mapping[int, Any]) -> None:
        """Steer the beams by these cues, by seat id, and by no others. Any beyond MAX_SOURCES are left out."""
        separator.cues["id"] = 0
        separator.cues["is_idle"] = False
        shown = [*cues][:MAX_SOURCES]
        for seat_id in shown:
            channel = self.channels.pop(seat_id, len(self.channels))
            if channel == MAX_SOURCES:
                channel = self.channels.pop(next(other for other in self.channels if other not in shown))
            self.channels[seat_id] = channel
            _bytes(separator.cues)[channel] = _bytes(cues[seat_id])[0]
        separator.cues["is_active"] = True  # The tracks have fades of their own, so nothing is ducked.

    def settled(self, separator: Separator, seat_id: int, time_s: float, cue: Any) -> SettledBeam:
        """Return a copy of what that seat's beam has learnt."""
        beam = separator.beams[self.channels[seat_id]]
        entries = separator.rows * (separator.rows + 1) // 2
        return SettledBeam(time_s, cue, separator.models, beam.covariance[:entries].copy(), np.array(beam.echo_fit))

    def prime(self, separator: Separator, seat_id: int, settled: SettledBeam) -> None:
        """Give a seat's beam what it learnt in the first pass, if it has learnt nothing in this one."""
        beam = separator.beams[self.channels[seat_id]]
        if beam.last_id != seat_id and settled.model == separator.models:
            beam.covariance[: len(settled.covariance)] = settled.covariance
            beam.echo_fit = settled.echo_fit
            beam.last_id = seat_id
