"""Lends the few beams of the stems to any number of seats."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...constants import MAX_SOURCES


def _bytes(records: Any) -> np.ndarray:
    """Return a view of records as bytes, which Python copies far faster than nested records."""
    return np.asarray(records).view(np.uint8).reshape(len(records), -1)


def copy_of(cues: Any, index: int) -> Any:
    """Return a copy of one cue, in an array of its own."""
    return _bytes(cues)[index].copy().view(cues.dtype)


class BeamPool:
    """Gives each seat a channel. It keeps that, and what its beam has learnt, until it is the least recently used.

    Args:
        cues: The separator's cues, one for each channel.
    """

    def __init__(self, cues: Any) -> None:
        self.channels: dict[int, int] = {}  # Each seat's channel by its id, the least recently used first.
        self._rows = _bytes(cues)
        self._ids, self._are_idle, self._are_active = (
            np.asarray(cues)[name] for name in ("id", "is_idle", "is_active")
        )

    def show(self, cues: Mapping[int, Any]) -> None:
        """Steer the beams by these cues, by seat id, and by no others. There may be MAX_SOURCES of them."""
        self._ids[:] = 0
        self._are_idle[:] = False
        for seat_id, cue in cues.items():
            channel = self.channels.pop(seat_id, len(self.channels))
            if channel == MAX_SOURCES:
                channel = self.channels.pop(next(other for other in self.channels if other not in cues))
            self.channels[seat_id] = channel
            self._rows[channel] = cue.view(np.uint8)
            self._ids[channel] = seat_id
        self._are_active[:] = True  # The tracks have fades of their own, so nothing is ducked.
