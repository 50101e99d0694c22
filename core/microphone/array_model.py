"""The array as it really is: each capsule's gain and health, their sequence, and its size. It is learnt as it runs."""

import contextlib
import logging
import math
from typing import Any, cast

import numpy as np

from ..errors import InputError
from ..numerics.records import Spectrum
from . import findings
from .condition import Fault
from .encoding import Encoding
from .evidence import Evidence, take_frame
from .general import Array
from .likeness import Likeness, WrongGain
from .open_array import OpenArray
from .rotation import rotated
from .size import Gauge

log = logging.getLogger(__name__)

_REVIEW_FRAMES, _GLANCE_FRAMES = 4, 128  # the second, once the size is settled
_FIRST_BASS_FRAMES, _CALM_BASS_FRAMES = 3, 16  # of bins that all count
_WRONG_GAIN_DB = 2.5
_NEARNESS = 3.0  # how far a near talker can raise one capsule, over the spread that it gives the others
_NEAREST_M = 0.08  # of a talker to a capsule
_LEVEL_DB, _DOUBT_DEG_A_DB = (
    3.0,
    2.0,
)  # beyond that spread of levels, a wave is too curved for its direction to be exact
_MOST_SIZE, _SIZE_STEP, _NEWS_OF_SIZE = 1.5, 0.03, 0.1
_SWAMPED = 0.7
_SHIFT_FRAMES = 16  # a driver shifts its channels when it is opened


class ArrayModel:
    """`capsules` are the Conditions, and `columns` their places in the input, which it changes after a driver's shift.

    `findings` are by kind. `encoding` becomes another object whenever what was learnt of the sources no longer holds.
    """

    def __init__(self, encoding: Encoding, order: int, capsules: Any, columns: np.ndarray) -> None:
        self.encoding, self.order, self.size = encoding, order, 1.0
        self.findings: dict[str, str] = {}
        #: What levels that differ, as from a near talker or from gain controls, leave open.
        self.doubt_deg = 0.0
        #: Whether nothing that it knows explains the input.
        self.is_invalid = False
        self._stated, self._stated_order, self._array = encoding, order, cast(Array, encoding.array)
        self._capsules, self._columns = capsules, columns
        self._names = findings.Names(np.array(encoding.numbers or range(1, len(columns) + 1)), columns)
        self._boxed, self._spectra = Evidence.array(1), Spectrum.array(len(columns))
        self._evidence, self._bass = cast(Evidence, self._boxed[0]), np.zeros((len(columns), len(columns)))
        self._is_distracted = self._boxed["company"]["is_distracted"]
        self._has_news, self._bass_count = self._boxed["company"]["has_news"], self._boxed["bass_count"]
        self._likeness, self._kept = Likeness(self._array), np.arange(len(columns))
        self._evidence.bass_bins[:] = self._likeness.bins
        self._is_levelled = isinstance(self._array, OpenArray) and self._array.is_all_omni
        self._evidence.company.is_levelled = self._is_levelled
        self._gauge = self._new_gauge()
        capsules["trim"] = capsules["gain"] = capsules["wanted_gain"] = 1
        self._frames = self._opened_frame = self._glance_frame = 0
        self._before_shift: np.ndarray | None = None
        self._suspect: object = None
        self._sequences: list[np.ndarray] = []
        self._were_wrong = np.zeros(0, bool)
        self._is_crippled, self._told_size = False, 1.0
        self._use(self._kept)

    def reopen(self) -> None:
        """The stream has begun again after a break."""
        self._opened_frame = self._frames

    def take_frame(self, input_channels: int, is_playing: bool = False) -> bool:
        """Take in the capsules' frame, and say if a failing one has spoilt it. Playback teaches only their health."""
        self._is_distracted[0] = is_playing
        is_spoilt = take_frame(self._boxed, self._capsules, self._spectra, self._bass)
        self._frames += 1
        if self._frames - self._opened_frame < _SHIFT_FRAMES and (is_spoilt or self._before_shift is not None):
            self._try_a_shift(input_channels)
        if self._has_news[0] or (is_spoilt and self._capsules["fault"].any()):
            self._has_news[0] = False
            self._choose_capsules()
        elif self._frames % _REVIEW_FRAMES == 0:
            if self._is_levelled and self._frames % (2 * _REVIEW_FRAMES) == 0:
                self._review_levels()
            if self._bass_count[0] > self._bass_due:
                self._review_bass()
            if self._gauge and self._frames >= self._glance_frame:
                self._review_size(self._gauge)
        return is_spoilt

    def mend(self, wrong: WrongGain) -> None:
        """Correct a capsule's gain or polarity from now on."""
        trims = self._capsules["trim"]
        trim = trims[wrong.capsule] / wrong.gain
        trims[wrong.capsule] = trim if abs(20 * math.log10(abs(trim))) > _WRONG_GAIN_DB else math.copysign(1, trim)
        if wrong.gain < 0:
            self._gauge = self._new_gauge()
        self._refit(self._kept, self._gauge.size if wrong.gain < 0 and self._gauge else self.size)
        self._conclude()

    def _new_gauge(self) -> Gauge | None:
        has_size = self._array.is_all_omni and self._array.reach_m > 0
        return Gauge(self._array, self._likeness.nearness, self._evidence) if has_size else None

    def _use(self, kept: np.ndarray) -> None:
        self._kept, self._capsules["is_used"] = kept, np.isin(np.arange(len(self._capsules)), kept)
        self._capsules["neighbour"] = kept[self._likeness.nearness[:, kept].argmax(axis=1)]
        self._bass.fill(0)
        self._wait_for_bass(_FIRST_BASS_FRAMES)

    def _wait_for_bass(self, frames: int) -> None:
        self._bass_due = self._bass_count[0] + frames * (self._likeness.bins[1] - self._likeness.bins[0])

    def _refit(self, kept: np.ndarray, size: float) -> None:
        """If those capsules can give no direction, the others stay in, and nothing is believed."""
        array, self._is_crippled = self._array.refitted(kept.tolist(), size), True
        with contextlib.suppress(InputError):
            encoding = array.encoding(order := array.highest_order())
            if encoding.is_ambisonic and order > self._stated_order:
                encoding = array.encoding(order := self._stated_order)
            encoding = encoding.picking(np.array(self._stated.capsule_columns)[kept].tolist())
            self.encoding, self.order, self.size = rotated(encoding, self._stated.to_room), order, size
            self._is_crippled = array.shape.dimensions < self._array.shape.dimensions
            self._use(kept)

    def _choose_capsules(self) -> None:
        """A noisy one stays while it is the only way to tell two directions apart, and speech is louder than it."""
        faults, is_swamped = self._capsules["fault"], self._capsules["swamped"] > _SWAMPED
        kept = np.flatnonzero(faults == Fault.NONE)
        if len(kept) < 2 or self._array.refitted(kept.tolist()).shape.dimensions < self._array.shape.dimensions:
            is_dropped = ~self._capsules["is_used"] | is_swamped
            kept = np.flatnonzero((faults == Fault.NONE) | ((faults == Fault.NOISY) & ~is_dropped))
        if len(kept) > 1 and not np.array_equal(kept, self._kept):
            self._refit(kept, self.size)
        self._conclude()

    def _try_a_shift(self, input_channels: int) -> None:
        """If the silent capsules are where a shift would put the device's spare channels, see if it leaves none."""
        silent, array = self._capsules["is_silent"], self._array
        if self._before_shift is not None:
            if silent.any():
                self._columns[:], self._opened_frame = self._before_shift, -_SHIFT_FRAMES
            else:
                log.info("the driver has shifted the channels, so the capsules are read from %s", self._names.inputs())
                self._use(self._kept)
            self._before_shift = None
        elif silent.any() and isinstance(array, OpenArray) and input_channels == array.device_channels:
            for shift in range(input_channels if tuple(self._stated.capsule_columns) == array.columns else 0):
                columns = (np.array(array.columns) + shift) % input_channels
                if np.array_equal(silent, ~np.isin(self._columns, columns)):
                    self._before_shift, self._columns[:] = self._columns.copy(), columns
                    break

    def _review_levels(self) -> None:
        """Omnis are levelled anyway, so a trim only tells of it. Unlike a near talker, a gain leaves the rest level."""
        offsets_db, trims = self._capsules["offset_db"][self._kept], np.ones(len(self._kept))
        if offsets_db.max() - offsets_db.min() > _WRONG_GAIN_DB:
            ranks = abs(offsets_db - np.median(offsets_db)).argsort()
            odd, others = np.split(ranks[::-1], [max(len(ranks) // 3, 1)])
            least_db = max(_WRONG_GAIN_DB, _NEARNESS * np.ptp(offsets_db[others]))
            if len(others) < 3:
                least_db = max(least_db, 20 * math.log10(1 + 2 * self._array.reach_m / _NEAREST_M))
            excess_db = offsets_db[odd] - np.median(offsets_db[others])
            trims[odd] = np.where(abs(excess_db) > least_db, 10 ** (-excess_db / 20), 1)
        self.doubt_deg = _DOUBT_DEG_A_DB * max(float(np.ptp(offsets_db + 20 * np.log10(trims))) - _LEVEL_DB, 0.0)
        is_wrong, before = trims != 1, self._capsules["trim"][self._kept]
        if np.array_equal(is_wrong, self._were_wrong) and (is_wrong.any() or "capsule" in self.findings):
            self._capsules["trim"][self._kept] = np.copysign(trims, before)
            self._conclude()
        self._were_wrong = is_wrong

    def _review_bass(self) -> None:
        """A finding counts once it has been made twice running."""
        gains, kept = self._capsules["wanted_gain"], self._kept
        heard = self._bass * np.outer(gains, gains)
        wrong = self._likeness.wrong_gain(heard, kept)
        if wrong and wrong.gain > 0 and (self._is_levelled or abs(20 * math.log10(wrong.gain)) < _WRONG_GAIN_DB):
            wrong = None
        sequences = [] if wrong else self._likeness.better_sequences(heard, kept)
        suspect = (wrong.capsule, wrong.gain < 0) if wrong else bool(sequences)
        is_confirmed, self._suspect = suspect == self._suspect, suspect
        self._wait_for_bass(_CALM_BASS_FRAMES if is_confirmed and not wrong else _FIRST_BASS_FRAMES)
        if is_confirmed and wrong:
            self._suspect = None
            self.mend(wrong)
        elif is_confirmed and bool(sequences) != bool(self._sequences):
            self._sequences, self._gauge = sequences, self._new_gauge()
            self._conclude()

    def _review_size(self, gauge: Gauge) -> None:
        is_sound = self._capsules["is_used"][gauge.capsules].all() and not (self._sequences or self._suspect)
        is_sound &= not (self.doubt_deg and self._array.shape.dimensions == 3)  # a curved wave seems faster
        self._evidence.pair_count = gauge.pair_count if is_sound else 0
        if not (is_sound and gauge.review()):
            return
        if gauge.is_settled:
            self._evidence.pair_count, self._glance_frame = 0, self._frames + _GLANCE_FRAMES
        if abs(math.log(gauge.size)) < math.log(_MOST_SIZE) and abs(math.log(gauge.size / self.size)) > _SIZE_STEP:
            if self._told_size == 1 or abs(math.log(gauge.size / self._told_size)) > _NEWS_OF_SIZE:
                self._told_size = gauge.size
                log.info("%s", findings.of_a_learnt_size(gauge.size))
            self._refit(self._kept, gauge.size)
        self._conclude()

    def _conclude(self) -> None:
        found = findings.of_capsules(self._names, self._capsules)
        if self._sequences:
            found["wiring"] = findings.of_sequences(self._names, self._sequences)
        elif self._gauge and abs(math.log(self._gauge.size)) >= math.log(_MOST_SIZE):
            found["size"] = findings.of_a_wrong_size(self._gauge.size)
        is_dead_but_used = ((self._capsules["fault"] == Fault.DEAD) & self._capsules["is_used"]).any()
        self.findings = found
        self.is_invalid = bool(self._is_crippled or is_dead_but_used or {"wiring", "size"} & found.keys())
