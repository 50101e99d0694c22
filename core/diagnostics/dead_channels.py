"""Ambisonic channels that carry nothing, and how much of the direction goes with them.

A raw capsule is judged by its neighbour, in `capsule_health.py`. Ambisonic channels have nothing in common, so these
are judged by their level within their order.
"""

import logging
import math

import numpy as np

from ..errors import numbered
from ..microphone.encoding import Encoding, channel_orders, from_convention, highest_order
from .array_advice import CHECK_THE_CABLE
from .finding import Finding

log = logging.getLogger(__name__)

_SILENT_SHARE = 1e-4  # This is a share of the power of the loudest channel of the same order.
_FAINT_SHARE = 1e-2  # A room gives each channel more than this.
_LOUD_TO_FLOOR_RATIO = 10.0
_FLOOR_GROWTH_PER_REVIEW = 1.1
_FORGETTING_PER_REVIEW = 0.8
_REVIEWS_TO_NAME = 3
_CLEARLY_LOST_SHARE = 0.15  # First order's power varies by less between microphones and rooms.
_MIN_UNCERTAINTY_DEG = 15.0  # That variation can hide an error of this much.
_NO_HEIGHT_UNCERTAINTY_DEG = 20.0  # Talkers are seldom further above or below a recorder.


class DeadChannels:
    """Watches the input's `columns`. `least_uncertainty_deg` rises as soon as a channel is in doubt."""

    def __init__(self, encoding: Encoding, columns: np.ndarray) -> None:
        self.findings: list[Finding] = []
        self.least_uncertainty_deg = 0.0
        self._columns = columns
        self._power_to_n3d = (encoding.matrix[:, columns] ** 2).sum(axis=0)
        order = highest_order(len(encoding.matrix))
        acns = np.zeros(len(columns), int)
        if encoding.kind != "matrix":
            own = [encoding.capsule_columns.index(column) for column in columns]
            acns = abs(from_convention(encoding.kind, order).matrix).argmax(axis=0)[own]
        self._orders = channel_orders(order)[acns]
        self._groups = np.maximum(self._orders, 1)  # W is compared with first order.
        self._is_same_group = np.equal.outer(self._groups, self._groups).astype(float)
        self._carries_height = (acns - self._orders**2) % 2 == 1
        self._mean_power = np.full(len(columns), 1e-30)
        self._dead_reviews = np.zeros(len(columns), int)
        self._has_lived = np.zeros(len(columns), bool)
        self._floor = math.inf
        self._has_noted_no_height = False

    def review(self, power: np.ndarray) -> None:
        """Take in each channel's power over the last quarter of a second."""
        power = power * self._power_to_n3d
        top_power = power.max()
        if not top_power:
            return
        self._floor = min(_FLOOR_GROWTH_PER_REVIEW * self._floor, top_power)
        self._mean_power = _FORGETTING_PER_REVIEW * self._mean_power + power
        loudest_in_group = (self._is_same_group * power).max(axis=1)
        is_faint = power < _FAINT_SHARE * loudest_in_group
        if not (np.count_nonzero(is_faint) or np.count_nonzero(self._dead_reviews)):
            self._has_lived.fill(True)
            return
        is_silent = power < _SILENT_SHARE * loudest_in_group
        if top_power > _LOUD_TO_FLOOR_RATIO * self._floor:
            is_dead = is_silent | (is_faint & (self._lost_share(power) > _CLEARLY_LOST_SHARE))
            self._dead_reviews = np.where(is_dead, self._dead_reviews + 1, 0)
            self._has_lived |= ~is_faint
        else:
            # In a pause, a channel that has died to a hiss is like the rest, so it is not cleared.
            self._dead_reviews += is_silent
        self._renew_findings(is_zero=power == 0)

    def _lost_share(self, power: np.ndarray) -> float:
        """Return the share of first order's power that is missing.

        Any sound has at least three times that of order 0.
        """
        omni, first_order = (power[self._orders == order].sum() for order in (0, 1))
        return 1.0 if omni < _FAINT_SHARE * first_order else max(1 - first_order / (3 * omni + 1e-30), 0.0)

    def _renew_findings(self, is_zero: np.ndarray) -> None:
        is_in_doubt = (self._dead_reviews > 1) | (is_zero & (self._dead_reviews > 0))
        is_named = self._dead_reviews >= _REVIEWS_TO_NAME
        self.findings = []
        self.least_uncertainty_deg = 0.0
        if is_in_doubt.any():
            lost_rad = math.asin(math.sqrt(self._lost_share(self._mean_power)))
            lost_deg = max(math.degrees(lost_rad), _MIN_UNCERTAINTY_DEG)
            # This is each channel's part in the sharpness of a direction.
            sharpness = self._groups * (self._groups + 1.0)
            self.least_uncertainty_deg = min(lost_deg * 4 * sharpness[is_in_doubt].sum() / sharpness.sum(), 90.0)
        if not is_named.any():
            return
        channels = numbered("channel", self._columns[is_named] + 1)
        if (is_named == self._carries_height).all() and not self._has_lived[is_named].any():
            self.least_uncertainty_deg = min(self.least_uncertainty_deg, _NO_HEIGHT_UNCERTAINTY_DEG)
            if not self._has_noted_no_height:
                log.info("no height on %s, as from a Zoom H2n or a level mix: elevations are 0", channels)
            self._has_noted_no_height = True
        else:
            advice = f"no signal on {channels}: " + CHECK_THE_CABLE
            self.findings = [Finding("dead", advice, self.least_uncertainty_deg)]
