"""The array as it really is: which capsules are in use, each one's gain and delay, and its size.

`diagnostics/array_check.py` watches the sound, and corrects this model.
"""

import math
from typing import Any, cast

import numpy as np

from ..errors import InputError
from .condition import Fault
from .encoding import Array, Encoding
from .rotation import rotated

WRONG_GAIN_DB = 2.5  # Healthy capsules differ by less.
_SWAMPED_SHARE = 0.7


class ArrayModel:
    """The model of a raw array, which begins as the user stated it.

    Attributes:
        capsules: A Condition record for each capsule.
        kept: The capsules that are in use, counted from 0.
        delays_samples: How late each capsule is, at the input's rate. It becomes another object at each change.
        size: How many times as large as stated the array is.
        encoding: That of the kept capsules at that size. It becomes another object at each refit.
        order: The order that this encoding is analysed at.
        is_crippled: Whether the usable capsules no longer tell all the directions apart that the whole array does.
    """

    def __init__(self, encoding: Encoding, order: int, capsules: Any) -> None:
        self.stated_encoding = encoding
        self.stated_array = cast(Array, encoding.array)
        self._stated_order = order
        self.capsules = capsules
        self.kept = np.arange(len(capsules))
        self.delays_samples = np.zeros(len(capsules), int)
        self.size = 1.0
        self.encoding = encoding
        self.order = order
        self.is_crippled = False
        for field in ("trim", "gain", "wanted_gain", "is_used"):
            capsules[field] = 1

    def correct_gain(self, capsule: int, gain: float) -> None:
        """Make up for a capsule that gives `gain` times what it should. A trim that is within tolerance is dropped."""
        trims = self.capsules["trim"]
        trim = trims[capsule] / gain
        trims[capsule] = trim if abs(20 * math.log10(abs(trim))) > WRONG_GAIN_DB else math.copysign(1, trim)

    def usable_capsules(self) -> np.ndarray:
        """Return the indices of the healthy capsules.

        A noisy capsule stays in use if it alone tells two directions apart and speech is louder than its noise.
        """
        faults = self.capsules["fault"]
        healthy = np.flatnonzero(faults == Fault.NONE)
        dimensions = self.stated_array.shape.dimensions
        if len(healthy) >= 2 and self.stated_array.refitted(healthy.tolist()).shape.dimensions >= dimensions:
            return healthy
        is_dropped = ~self.capsules["is_used"] | (self.capsules["swamped"] > _SWAMPED_SHARE)
        return np.flatnonzero((faults == Fault.NONE) | ((faults == Fault.NOISY) & ~is_dropped))

    def refit(self, kept: np.ndarray, size: float) -> bool:
        """Go on with those capsules, at that size. If they give no direction, keep the others in and return False."""
        array = self.stated_array.refitted(kept.tolist(), size)
        try:
            order = array.highest_order()
            encoding = array.encoding(order)
            if encoding.is_ambisonic and order > self._stated_order:
                order = self._stated_order
                encoding = array.encoding(order)
        except InputError:
            self.is_crippled = True
            return False
        encoding = encoding.picking(np.array(self.stated_encoding.capsule_columns)[kept].tolist())
        self.encoding = rotated(encoding, self.stated_encoding.to_room)
        self.order = order
        self.size = size
        self.kept = kept
        self.capsules["is_used"] = np.isin(np.arange(len(self.capsules)), kept)
        self.is_crippled = array.shape.dimensions < self.stated_array.shape.dimensions
        return True
