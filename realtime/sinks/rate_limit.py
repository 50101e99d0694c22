"""Thinning of frames for receivers that want fewer."""

import math


class RateLimit:
    """Lets through `rate_hz` frames for each second of input, or all if that is None."""

    def __init__(self, rate_hz: float | None) -> None:
        self._period_s = 1 / rate_hz if rate_hz else 0.0
        self._due_s = -math.inf
        self._last_s = -math.inf

    @property
    def has_begun(self) -> bool:
        """Whether any frame has come by."""
        return self._last_s > -math.inf

    def allows(self, time_s: float) -> bool:
        """Whether the frame at `time_s` goes out."""
        went_back = time_s < self._last_s  # A recording can hold several runs.
        self._last_s = time_s
        if time_s < self._due_s and not went_back:
            return False
        on_schedule = 0 <= time_s - self._due_s < self._period_s
        self._due_s = (self._due_s if on_schedule else time_s) + self._period_s
        return True
