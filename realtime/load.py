"""The worker's load, and how much work to shed."""

import logging

log = logging.getLogger(__name__)

_AVERAGING_S = 0.25
_MAX_COUNTED_LOAD = 3.0  # One long stall says little about the next block, so it counts as at most this load.
_HIGH_LOAD = 0.85
_LOW_LOAD = 0.4  # This is under half of the load that is too high, so that doubling the work does not overload again.
_STEP_S = 0.25
_MAX_INTERVAL = 8


class LoadGovernor:
    """Doubles the pursuit's interval while the worker is too busy. Past that, the ring drops the oldest audio."""

    def __init__(self, may_shed: bool) -> None:
        self.load = 0.0
        self.pursuit_interval = 1
        self._may_shed = may_shed
        self._since_step_s = 0.0
        self._calm_s = 0.0
        self._overloaded = False

    def account(self, busy_s: float, audio_s: float) -> None:
        """Note that `audio_s` of input took `busy_s` to analyse and publish."""
        share = min(1.0, audio_s / _AVERAGING_S)
        self.load += (
            min(busy_s, _MAX_COUNTED_LOAD * max(audio_s, 0.016)) / max(_AVERAGING_S, audio_s) - share * self.load
        )
        self._since_step_s += audio_s
        if self._may_shed and self._since_step_s >= _STEP_S:
            self._since_step_s = 0.0
            self._step()

    def _step(self) -> None:
        if self.load > _HIGH_LOAD:
            self.pursuit_interval = min(2 * self.pursuit_interval, _MAX_INTERVAL)
            if not self._overloaded:
                log.warning("overloaded: looking for reflections less often; a lower --order would help")
            self._overloaded = True
            self._calm_s = 0.0
        elif self.load < _LOW_LOAD:
            self.pursuit_interval = max(self.pursuit_interval // 2, 1)
        self._calm_s += _STEP_S if self.pursuit_interval == 1 else 0
        if self._overloaded and self._calm_s > 5:
            self._overloaded = False
            log.info("no longer overloaded")
