"""Whether a source's sound is a voice, decided moment by moment.

A voice has a pitch that never holds quite still, and a spectrum that changes with each syllable. Keys and dishes have
no pitch, a fan does not change, and most instruments hold their notes. A small fitted network weighs those cues.
"""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ..constants import BIN_HZ, BINS, RATE_HZ
from ..fitted.network import Network, evaluate
from ..numerics import fourier
from ..numerics.jit import kernel
from ..numerics.records import Bins, Record, Spectrum

_SHORTEST_PERIOD = RATE_HZ // 1000  # Periods are in samples, for pitches from 65 to 1,000 Hz.
_LONGEST_PERIOD = RATE_HZ // 65
_OCTAVE_FAVOUR = 0.1 / _LONGEST_PERIOD  # A multiple of the period fits as well, so shorter ones are favoured.
_PITCH_BINS = 128  # Above 2 kHz, a glide smears the harmonics within one window.
_FIRST_BIN = 4
_RIPPLE_REACH_BINS = 12  # Ripple is measured against the mean over this many bins either side.
_BAND_EDGES = np.array([round(hz / BIN_HZ) for hz in (62, 200, 400, 700, 1100, 1700, 2600, 4000)])
_BANDS = len(_BAND_EDGES) - 1
_QUIETEST_BAND_SHARE = 1e-4
_RIPPLE_HOPS = 3  # Windows this far apart hardly overlap.
_PITCHED = 0.45  # Noise seldom has a higher pitch strength.
_QUICK_RATE = 0.12  # The two kinds of running mean last a syllable and a word or two.
_SLOW_RATE = 0.03
_PEAK_FORGETTING = 0.92  # The recent peak of the power falls by 23 dB a second.
_LOUD_SHARE = 0.03  # A frame with this share of that peak counts half.
_VERDICT_RATE = 0.12
_USUAL_RATE = 0.005
_HABIT_SHARE = 0.5  # A source that has been a voice is expected to be one again, with this share of its usual odds.
_MAX_LOG_ODDS = 4.0
_HYSTERESIS_LOG_ODDS = 1.0
_PITCH_MEMORY_FRAMES = 600
_PHRASE_SPREAD_OCTAVES = 0.16  # One speaker's mean pitch differs by this much from phrase to phrase.
_FRAME_SPREAD_OCTAVES = 0.6  # Single frames differ by this much, with the mistakes of the pitch's octave.
_SPEAKER_SPREAD_OCTAVES = 0.55  # Two speakers' pitches differ by this much.
_SURPRISE_PROBABILITY = 0.03  # People also shout and sing.
_TINY = 1e-30

_ByBand = Annotated[np.ndarray, "f8", _BANDS]
_Ripple = Annotated[np.ndarray, "f4", _PITCH_BINS]


class Cues(Record):
    """The cues of one frame, or their running means. The names are parts of the keys in `fitted/voice.json`."""

    pitch_strength: float  # From 0 for noise to nearly 1 for a clean harmonic sound.
    pitched: float  # Near 1 if the frame has a pitch. The next three are multiplied by it.
    octave: float  # The pitch, in octaves above 200 Hz.
    waver: float  # Near 1 if the pitch has moved as a voice's does in a hop, which is by 0.2 to 4%.
    held: float  # Near 1 if it has not moved.
    sameness: float  # The correlation of the spectrum's ripple with that of three hops ago.
    colour_change: float  # How far the bands' shares of the power are from their mean over a syllable.
    level_change: float  # How far the level has moved in a hop.
    band_0: float  # These are the logarithms of each band's share of the power.
    band_1: float
    band_2: float
    band_3: float
    band_4: float
    band_5: float
    band_6: float


_CUE_COUNT = len(Cues.dtype.names or ())
_FIRST_BAND_CUE = _CUE_COUNT - _BANDS
#: The network reads the frame's cues, their two kinds of mean, and how much sound those rest on.
FEATURE_NAMES = (*(f"{span}_{cue}" for span in ("now", "quick", "slow") for cue in Cues.dtype.names or ()), "youth")


class Voice(Record):
    """What has been heard of one source's sound."""

    is_voice: bool
    log_odds: float  # These are the odds that it is a voice, over the last syllable or so.
    usual_log_odds: float  # Their mean over the last few seconds of its sound.
    loudness: float  # From 0 to 1: how loud the last frame was, against the recent peak.
    frames: float  # The frames so far, each counted by its weight.
    usual_octave: float  # Its mean pitch, in octaves above 200 Hz.
    pitched_frames: float  # The count of the frames in that mean.
    hops: int
    peak_power: float
    log_power: float
    log_period: float
    features: Annotated[np.ndarray, "f8", len(FEATURE_NAMES)]
    ripples: Annotated[np.ndarray, "f4", _RIPPLE_HOPS, _PITCH_BINS]  # This is a ring.


class VoiceModel(Record):
    """The fitted network, and scratch memory that all sources share."""

    network: Network
    cues: Annotated[Sequence[Cues], 1]
    magnitudes: Bins
    sums: Annotated[np.ndarray, "f4", _PITCH_BINS + _RIPPLE_REACH_BINS + 1]
    ripple: Spectrum
    band_powers: _ByBand
    transform: fourier.Transform


@kernel
def _measure_ripple(power: Bins, model: VoiceModel) -> None:
    """Fill `model.ripple` with the compressed spectrum less its local mean, which leaves the harmonics."""
    magnitudes = model.magnitudes
    sums = model.sums
    for f in range(len(sums)):
        magnitudes[f] = np.sqrt(np.sqrt(power[f]))
    for f in range(1, len(sums)):
        sums[f] = sums[f - 1] + magnitudes[f - 1]
    for f in range(_FIRST_BIN, _PITCH_BINS):
        first = max(f - _RIPPLE_REACH_BINS, _FIRST_BIN)
        end = f + _RIPPLE_REACH_BINS + 1
        model.ripple.re[f] = magnitudes[f] - (sums[end] - sums[first]) / np.float32(end - first)


@kernel
def _find_period(model: VoiceModel) -> tuple[float, float]:
    """Return the period in samples at which the ripple's transform peaks, and the strength of that peak."""
    fourier.load(model.ripple, model.transform, 0)
    fourier.inverse_of_loaded(model.transform, 1, 0)
    lags = model.transform.signals[0]
    best = _SHORTEST_PERIOD
    for lag in range(_SHORTEST_PERIOD, _LONGEST_PERIOD):
        if lags[lag] * (1 - _OCTAVE_FAVOUR * lag) > lags[best] * (1 - _OCTAVE_FAVOUR * best):
            best = lag
    bend = float(2 * lags[best] - lags[best - 1] - lags[best + 1])
    between = float(lags[best + 1] - lags[best - 1]) / (2 * bend + _TINY)
    ripple_size = _TINY
    for f in range(_PITCH_BINS):
        ripple_size += abs(model.ripple.re[f])
    return best + min(max(between, -0.5), 0.5), float(lags[best]) * BINS / ripple_size


@kernel
def _sameness(voice: Voice, ripple: Bins) -> float:
    """Return the correlation of the ripple with the oldest in the ring, which it then replaces."""
    oldest = voice.ripples[voice.hops % _RIPPLE_HOPS]
    product = 0.0
    old_square = _TINY
    new_square = _TINY
    for f in range(_PITCH_BINS):
        product += oldest[f] * ripple[f]
        old_square += oldest[f] * oldest[f]
        new_square += ripple[f] * ripple[f]
        oldest[f] = ripple[f]
    return product / math.sqrt(old_square * new_square)


@kernel
def _describe_pitch(voice: Voice, model: VoiceModel, cues: Cues) -> None:
    period, cues.pitch_strength = _find_period(model)
    step = abs(math.log(period) - voice.log_period)
    voice.log_period = math.log(period)
    cues.pitched = 1 / (1 + (_PITCHED / max(cues.pitch_strength, 0.01)) ** 6)
    cues.octave = cues.pitched * math.log2(RATE_HZ / period / 200)
    cues.held = cues.pitched / (1 + (step / 0.002) ** 2)
    cues.waver = cues.pitched / (1 + (step / 0.04) ** 4) - cues.held
    cues.sameness = _sameness(voice, model.ripple.re)


@kernel
def _describe_colour(voice: Voice, power: Bins, model: VoiceModel) -> float:
    """Fill the cues of the spectrum's shape and level, and return the frame's power."""
    values = model.cues.view(np.float64)  # type: ignore[attr-defined]
    total = _TINY
    for band in range(_BANDS):
        band_power = np.float32(0)
        for f in range(_BAND_EDGES[band], _BAND_EDGES[band + 1]):
            band_power += power[f]
        model.band_powers[band] = band_power
        total += float(band_power)
    change = 0.0
    for band in range(_BANDS):
        cue = _FIRST_BAND_CUE + band
        values[cue] = math.log(model.band_powers[band] / total + _QUIETEST_BAND_SHARE)
        change += abs(values[cue] - voice.features[_CUE_COUNT + cue]) / _BANDS
    is_first = voice.hops == 0
    model.cues[0].colour_change = 0.0 if is_first else change
    model.cues[0].level_change = 0.0 if is_first else min(abs(math.log(total) - voice.log_power), 2.0)
    voice.log_power = math.log(total)
    return total


@kernel
def describe(voice: Voice, power: Bins, own_share: float, model: VoiceModel) -> float:
    """Bring `voice.features` up to this frame, and return how much the frame counts, from 0 to 1.

    Args:
        voice: What has been heard of the source.
        power: The source's own power in each bin, on any scale.
        own_share: From 0 to 1: how far that power is really the source's, and not what leaks in from others.
        model: The scratch memory.
    """
    _measure_ripple(power, model)
    _describe_pitch(voice, model, model.cues[0])
    total = _describe_colour(voice, power, model)
    voice.peak_power = max(_PEAK_FORGETTING * voice.peak_power, total)
    voice.loudness = total / (total + _LOUD_SHARE * voice.peak_power)
    weight = own_share * voice.loudness
    voice.frames += weight
    voice.hops += 1

    # At first each mean is that of all frames so far, so that one word is enough to judge by.
    values = model.cues.view(np.float64)  # type: ignore[attr-defined]
    features = voice.features
    quick_rate = weight * max(_QUICK_RATE, 1 / (voice.frames + _TINY))
    slow_rate = weight * max(_SLOW_RATE, 1 / (voice.frames + _TINY))
    for cue in range(_CUE_COUNT):
        features[cue] = values[cue]
        features[_CUE_COUNT + cue] += quick_rate * (values[cue] - features[_CUE_COUNT + cue])
        features[2 * _CUE_COUNT + cue] += slow_rate * (values[cue] - features[2 * _CUE_COUNT + cue])
    features[3 * _CUE_COUNT] = 1 / math.sqrt(1 + voice.frames)
    return weight


@kernel
def judge_voice(voice: Voice, power: Bins, own_share: float, credit: float, model: VoiceModel) -> None:
    """Take in a frame of a source that sounds, as `describe` does, and update `voice.is_voice`.

    `credit`, from 0 to 1, is how far any sign of a voice in this frame is the source's own.
    """
    weight = describe(voice, power, own_share, model)
    log_odds = min(max(evaluate(model.network, voice.features), -_MAX_LOG_ODDS), _MAX_LOG_ODDS)
    weight *= credit if log_odds > voice.log_odds else 1.0
    voice.log_odds += weight * max(_VERDICT_RATE, 1 / (voice.frames + 2)) * (log_odds - voice.log_odds)
    cues = model.cues[0]
    voice.pitched_frames = min(voice.pitched_frames + weight * cues.pitched, _PITCH_MEMORY_FRAMES)
    voice.usual_octave += weight * (cues.octave - cues.pitched * voice.usual_octave) / (voice.pitched_frames + _TINY)
    voice.usual_log_odds += weight * _USUAL_RATE * (voice.log_odds - voice.usual_log_odds)
    habit_log_odds = _HABIT_SHARE * max(voice.usual_log_odds, 0.0)
    bar = -_HYSTERESIS_LOG_ODDS if voice.is_voice else _HYSTERESIS_LOG_ODDS
    voice.is_voice = voice.log_odds + habit_log_odds > bar


@kernel
def log_odds_of_one_speaker(one: Voice, other: Voice) -> float:
    """Return the log likelihood ratio of two sounds' being from one source, by their kind and their pitch."""
    one_is_voice = 1 / (1 + math.exp(-one.log_odds))
    other_is_voice = 1 / (1 + math.exp(-other.log_odds))
    both_are_voices = one_is_voice * other_is_voice
    neither_is_a_voice = (1 - one_is_voice) * (1 - other_is_voice)
    sampling_variance = _FRAME_SPREAD_OCTAVES**2 * (1 / (one.pitched_frames + 0.1) + 1 / (other.pitched_frames + 0.1))
    same_variance = _PHRASE_SPREAD_OCTAVES**2 + sampling_variance
    other_variance = _SPEAKER_SPREAD_OCTAVES**2 + same_variance
    square = (one.usual_octave - other.usual_octave) ** 2
    by_pitch = math.sqrt(other_variance / same_variance) * math.exp(
        square / 2 * (1 / other_variance - 1 / same_variance)
    )
    return math.log(2 * (both_are_voices * (by_pitch + _SURPRISE_PROBABILITY) + neither_is_a_voice))
