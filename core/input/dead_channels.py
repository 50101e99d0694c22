"""Ambisonic channels that carry nothing, and how much of the direction goes with them."""

import logging
import math

import numpy as np

from ..microphone.encoding import Encoding, channel_orders, from_convention, highest_order
from ..microphone.findings import numbered

log = logging.getLogger(__name__)

_SILENT, _FAINT = 1e-4, 1e-2  # of the power of its order's loudest; a room gives each channel more than the second
_LOUD, _FLOOR_RISE = 10.0, 1.1  # times the floor's power; a review
_NAMING_REVIEWS = 3
_FORGETTING = 0.8  # a review
_CLEARLY_LOST = 0.15  # of first order's power: microphones and rooms vary by less
_LEAST_DOUBT_DEG = 15.0  # what that variation can hide
_LEVEL_DOUBT_DEG = 20.0  # talkers are seldom further above or below a recorder


class DeadChannels:
    """`doubt_deg` is the error that they may cause, and `words` are for the user."""

    def __init__(self, encoding: Encoding, columns: np.ndarray) -> None:
        self.doubt_deg, self.words = 0.0, ""
        self._columns, order = columns, highest_order(len(encoding.matrix))
        self._to_n3d = (encoding.matrix[:, columns] ** 2).sum(axis=0)
        self._harmonics = np.zeros(len(columns), int)
        if encoding.kind != "matrix":
            own = [encoding.capsule_columns.index(column) for column in columns]
            self._harmonics = abs(from_convention(encoding.kind, order).matrix).argmax(axis=0)[own]
        self._orders = channel_orders(order)[self._harmonics]
        self._groups = np.maximum(self._orders, 1)
        self._is_of_its_order = np.equal.outer(self._groups, self._groups).astype(float)
        self._has_height = (self._harmonics - self._orders**2) % 2 == 1
        self._power, self._reviews = np.full(len(columns), 1e-30), np.zeros(len(columns), int)
        self._has_lived, self._floor, self._has_told = np.zeros(len(columns), bool), math.inf, False

    def review(self, power: np.ndarray) -> None:
        """Take in each channel's power over the last quarter of a second."""
        if not (top := (power := power * self._to_n3d).max()):
            return
        self._floor, self._power = min(_FLOOR_RISE * self._floor, top), _FORGETTING * self._power + power
        loudest = (self._is_of_its_order * power).max(axis=1)
        if not (np.count_nonzero(is_faint := power < _FAINT * loudest) or np.count_nonzero(self._reviews)):
            self._has_lived.fill(True)
            return
        is_silent = power < _SILENT * loudest
        if top > _LOUD * self._floor:
            is_dead = is_silent | (is_faint & (self._lost_share(power) > _CLEARLY_LOST))
            self._reviews = np.where(is_dead, self._reviews + 1, 0)
            self._has_lived |= ~is_faint
        else:  # a channel that has died to a hiss is like the rest in a pause
            self._reviews += is_silent
        self._conclude(power == 0)

    def _lost_share(self, power: np.ndarray) -> float:
        """Any sound has three times the power in first order that it has in order 0, and a near one more."""
        omni, first = (power[self._orders == order].sum() for order in (0, 1))
        return 1.0 if omni < _FAINT * first else max(1 - first / (3 * omni + 1e-30), 0.0)

    def _conclude(self, is_zero: np.ndarray) -> None:
        is_lost, is_named = (self._reviews > 1) | (is_zero & (self._reviews > 0)), self._reviews >= _NAMING_REVIEWS
        self.doubt_deg, self.words = 0.0, ""
        if is_lost.any():
            lost_deg = max(math.degrees(math.asin(math.sqrt(self._lost_share(self._power)))), _LEAST_DOUBT_DEG)
            slopes = self._groups * (self._groups + 1.0)  # each channel's part in the sharpness of a direction
            self.doubt_deg = min(lost_deg * 4 * slopes[is_lost].sum() / slopes.sum(), 90.0)
        if is_named.any():
            channels = numbered("channel", self._columns[is_named] + 1)
            if (is_named == self._has_height).all() and not self._has_lived[is_named].any():
                self.doubt_deg = min(self.doubt_deg, _LEVEL_DOUBT_DEG)
                if not self._has_told:
                    log.info("no height on %s, as from a Zoom H2n or a level mix: elevations are 0", channels)
                self._has_told = True
            else:
                self.words = f"no signal on {channels}: check the cable, phantom power and --inputs"
