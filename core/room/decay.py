"""How the room's sound dies away, measured on ordinary speech.

The onsets in a source's beam are nearly its dry sound. Each bin of the omni channel is regressed on those onsets, for
each of the last 48 frames, and the squared coefficients are the room's energy against time (after Deppisch et al.,
arXiv 2403.19217). As in the late room's fit, a frame counts by the inverse of its power, so the pauses count most. Each
square is the product of two estimates from different seconds, so their noise cancels and does not lift the tail.
"""

import itertools
import math
from typing import Annotated

import numpy as np

from ..constants import HOP_S
from ..numerics.jit import kernel
from ..numerics.records import Bins, Record, Spectrum, wipe

OCTAVES_HZ = (250, 500, 1000, 2000, 4000)
MIDDLE_OCTAVES = (1, 2)  # The mean of these two, at 500 and 1,000 Hz, is the room's usual figure.
LAGS = 48  # These hops span 0.77 s.
FIRST_LATE_LAG = 4  # At shorter lags a window still overlaps the onset's own.
# The upper octaves have more bins than they need.
_BINS_BY_OCTAVE = (range(7, 23), range(23, 46), range(46, 91), range(91, 182, 2), range(182, 368, 3))
_USED_BINS = np.concatenate(_BINS_BY_OCTAVE)
_OCTAVE_STARTS = np.cumsum([0, *map(len, _BINS_BY_OCTAVE)])
_WIDTH = len(_USED_BINS)
_BLOCK_HOPS = round(1.2 / HOP_S)
_USUAL_POWER_RATE = np.float32(0.004)
_QUIETEST_SHARE = np.float32(1e-3)  # No frame counts for more than one that is this far below the usual power.
_RECENT_FORGETTING = 0.98  # This applies to each block, so the live figure rests on about a minute of sound.
_FITTED_RANGE_DB = 18.0
_MIN_SIGNIFICANCE = 2.0  # The fit ends where the energy is less than this many standard errors.
_MIN_FITTED_LAGS = 3
_LAGS_PER_INDEPENDENT = 3.0  # Windows overlap, so neighbouring lags err together.
_MAX_RELATIVE_ERROR = 0.2  # Up to this standard error, the measured rooms' times were all within 25%.
_MAX_MIDDLE_RATIO = 1.7
_TINY = 1e-30

_Row = Annotated[np.ndarray, "f4", _WIDTH]
_ByLag = Annotated[np.ndarray, "f4", LAGS, _WIDTH]
_ByOctave = Annotated[np.ndarray, "f8", len(OCTAVES_HZ), LAGS]


class Profile(Record):
    """The energy in each octave at each lag, as `products` / `weights`. It is about 1 at lag 0."""

    products: _ByOctave
    weights: _ByOctave
    squares: _ByOctave  # The sums of the products' squares, which give their standard error.


class _Sums(Record):
    """The regression's sums, whose coefficient is (re + j im) / power."""

    re: _ByLag
    im: _ByLag
    power: _ByLag


class _Onsets(Record):
    """A ring of the last frames' onsets."""

    re: _ByLag
    im: _ByLag


class SourceDecay(Record):
    """The regression on one source's onsets."""

    hops: int
    kept_share: float  # How much of `earlier` is still true of where the source is.
    onsets: _Onsets
    block: _Sums
    earlier: _Sums
    profile: Profile


class RoomDecay(Record):
    """What all the sources have shown of the room, and the newest frame."""

    recent: Profile
    whole: Profile
    rt60_s: float  # This follows `recent`, and is 0 while it is not known.
    usual_power: _Row
    weight: _Row
    weighted_re: _Row  # The omni channel, times the weight.
    weighted_im: _Row


@kernel
def take_frame(room: RoomDecay, omni: Spectrum, smoothed_power: Bins) -> None:
    """Take in the frame that `add_onsets` then regresses. `smoothed_power` is that of all channels."""
    for i in range(_WIDTH):
        f = _USED_BINS[i]
        room.usual_power[i] += _USUAL_POWER_RATE * (smoothed_power[f] - room.usual_power[i])
        room.weight[i] = np.float32(1) / (smoothed_power[f] + _QUIETEST_SHARE * room.usual_power[i])
        room.weighted_re[i] = room.weight[i] * omni.re[f]
        room.weighted_im[i] = room.weight[i] * omni.im[f]


@kernel
def interrupt(source: SourceDecay) -> None:
    """Drop the unfinished block and the recent onsets, before frames are left out."""
    source.hops = 0
    wipe(source.onsets)
    wipe(source.block)


@kernel
def restart(source: SourceDecay) -> None:
    """Forget the coefficients, which hold for one place. The energies that they have shown stay."""
    source.kept_share = 0.0
    interrupt(source)


@kernel
def _add_to_profile(profile: Profile, octave: int, lag: int, terms: tuple, forgetting: float) -> None:
    profile.products[octave, lag] = forgetting * profile.products[octave, lag] + terms[0]
    profile.weights[octave, lag] = forgetting * profile.weights[octave, lag] + terms[1]
    profile.squares[octave, lag] = forgetting**2 * profile.squares[octave, lag] + terms[2]


@kernel
def _finish_block(room: RoomDecay, source: SourceDecay) -> None:
    """Add the products of this block's coefficients and all the earlier ones' to the profiles."""
    block = source.block
    earlier = source.earlier
    kept = np.float32(source.kept_share)
    for lag in range(LAGS):
        for octave in range(len(OCTAVES_HZ)):
            products = np.float32(0)
            weights = np.float32(0)
            squares = np.float32(0)
            for i in range(np.uint64(_OCTAVE_STARTS[octave]), np.uint64(_OCTAVE_STARTS[octave + 1])):
                # Each bin counts by the root of its evidence, so that a few loud harmonics do not decide.
                weight = np.sqrt(kept * block.power[lag, i] * earlier.power[lag, i])
                product = kept * (block.re[lag, i] * earlier.re[lag, i] + block.im[lag, i] * earlier.im[lag, i])
                product /= weight + np.float32(1e-4)
                products += product
                weights += weight
                squares += product * product
            terms = (float(products), float(weights), float(squares))
            _add_to_profile(source.profile, octave, lag, terms, 1.0)
            _add_to_profile(room.whole, octave, lag, terms, 1.0)
            _add_to_profile(room.recent, octave, lag, terms, _RECENT_FORGETTING)
        for i in range(_WIDTH):
            earlier.re[lag, i] = kept * earlier.re[lag, i] + block.re[lag, i]
            earlier.im[lag, i] = kept * earlier.im[lag, i] + block.im[lag, i]
            earlier.power[lag, i] = kept * earlier.power[lag, i] + block.power[lag, i]
    wipe(block)
    source.kept_share = 1.0
    room.rt60_s = middle_rt60_s(room.recent)


@kernel
def add_onsets(room: RoomDecay, source: SourceDecay, beam: Spectrum, onset_weights: Bins, is_voice: bool) -> None:
    """Add the frame of `take_frame` to a source's regression.

    Args:
        room: The room's state.
        source: The source's.
        beam: The source's beam in this frame.
        onset_weights: How far each of its bins is an onset of its own, from 0 to 1.
        is_voice: Only a voice's onsets count, since an instrument's own ringing cannot be told from the room's.
    """
    onsets = source.onsets
    block = source.block
    newest = source.hops % LAGS
    for i in range(_WIDTH):
        f = _USED_BINS[i]
        weight = onset_weights[f] if is_voice else np.float32(0)
        onsets.re[newest, i] = weight * beam.re[f]
        onsets.im[newest, i] = weight * beam.im[f]
    for lag in range(LAGS):
        then = np.uint64((source.hops - lag) % LAGS)
        for i in range(_WIDTH):
            re = onsets.re[then, i]
            im = onsets.im[then, i]
            block.re[lag, i] += room.weighted_re[i] * re + room.weighted_im[i] * im
            block.im[lag, i] += room.weighted_im[i] * re - room.weighted_re[i] * im
            block.power[lag, i] += room.weight[i] * (re * re + im * im)
    source.hops += 1
    if source.hops % _BLOCK_HOPS == 0:
        _finish_block(room, source)


@kernel
def _level_db(profile: Profile, octave: int, lag: int) -> tuple[float, float]:
    """Return the level at that lag, and the energy over its standard error."""
    energy = max(profile.products[octave, lag] / (profile.weights[octave, lag] + _TINY), _TINY)
    significance = profile.products[octave, lag] / math.sqrt(2 * profile.squares[octave, lag] + _TINY)
    return 10 * math.log10(energy), significance


@kernel
def fit_line(profile: Profile, octave: int) -> tuple[float, float]:
    """Fit a line to the first 18 dB of an octave's tail.

    Returns:
        The reverberation time in seconds, or 0 unless it is likely to be within 25%; and the line's level at lag 0.
    """
    start_db = (_level_db(profile, octave, FIRST_LATE_LAG)[0] + _level_db(profile, octave, FIRST_LATE_LAG + 1)[0]) / 2
    end = FIRST_LATE_LAG
    while end < LAGS:
        level_db, significance = _level_db(profile, octave, end)
        is_needed = end < FIRST_LATE_LAG + _MIN_FITTED_LAGS
        if significance < _MIN_SIGNIFICANCE or not (is_needed or level_db > start_db - _FITTED_RANGE_DB):
            break
        end += 1
    count = end - FIRST_LATE_LAG
    if count < _MIN_FITTED_LAGS:
        return 0.0, 0.0
    middle = (FIRST_LATE_LAG + end - 1) / 2
    mean_db = 0.0
    moment = 0.0
    variance = 0.0
    for lag in range(FIRST_LATE_LAG, end):
        level_db, significance = _level_db(profile, octave, lag)
        mean_db += level_db / count
        moment += (lag - middle) * level_db
        variance += _LAGS_PER_INDEPENDENT * ((lag - middle) * 10 / math.log(10) / significance) ** 2
    if not math.sqrt(variance) < -_MAX_RELATIVE_ERROR * moment:
        return 0.0, 0.0
    db_per_hop = moment * 12 / (count * (count * count - 1))
    return -60 * HOP_S / db_per_hop, mean_db - middle * db_per_hop


@kernel
def middle_rt60_s(profile: Profile) -> float:
    """Return the mean reverberation time of the octaves at 500 and 1,000 Hz, or 0 unless both are known.

    A room's two times are alike. A sound that repeats exactly leaves a false tail, in which they are not.
    """
    low_s = fit_line(profile, MIDDLE_OCTAVES[0])[0]
    high_s = fit_line(profile, MIDDLE_OCTAVES[1])[0]
    are_alike = max(low_s, high_s) < _MAX_MIDDLE_RATIO * min(low_s, high_s)
    return (low_s + high_s) / 2 if are_alike else 0.0


def significant_levels_db(profile: Profile, octave: int) -> list[float]:
    """Return an octave's level at each lag against the first, for as long as it stands out of its noise."""
    levels = (_level_db(profile, octave, lag) for lag in range(LAGS))
    levels_db = [level_db for level_db, _ in itertools.takewhile(lambda pair: pair[1] > _MIN_SIGNIFICANCE, levels)]
    return [round(level_db - levels_db[0], 1) for level_db in levels_db]
