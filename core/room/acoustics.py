"""An acoustician's figures for a room and its sources: from speech, or straight off an impulse response."""

import math
import statistics
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..constants import HOP_S
from .decay import LAGS, MIDDLE_OCTAVES, OCTAVES_HZ, Profile, fit_line, middle_rt60_s, significant_levels_db

EARLY_S = 0.05
DIRECT_S = 0.0025  # Sound within this time of the first peak counts as direct.
_ONSET_LAG_WEIGHT = 1.15  # A little of the direct sound spreads to negative lags, which are not kept.
_NOISE_BLOCKS = 6  # A response's noise is that of its quietest tenth of a second.
_NOISE_ERROR_SHARE = 0.3  # The noise in one block strays by about this share of its mean.


class Tail(NamedTuple):
    """The reverberation in one octave."""

    rt60_s: float
    start_power: float  # Its energy in a second, if it kept the level that its line has at time 0.

    def energy_from(self, time_s: float) -> float:
        """Return all its energy from that time on."""
        return float(self.start_power * 10 ** (-6 * time_s / self.rt60_s) * self.rt60_s / (6 * math.log(10)))


@dataclass(frozen=True)
class SourceAcoustics:
    """How clear one source is at the microphone. What is not known is None.

    Attributes:
        c50_db: The sound of the first 50 ms over all that is later, as the mean of the octaves at 500 and 1,000 Hz.
        drr_db: The direct sound over all the rest.
        tails: The reverberation against the energy of the first 50 ms, for each octave in Hz that is known.
    """

    c50_db: float | None = None
    drr_db: float | None = None
    tails: dict[int, Tail] = field(default_factory=dict)


@dataclass(frozen=True)
class Acoustics:
    """The room's decay, and each source's figures by its id.

    Attributes:
        levels_db: For each octave, the level every 16 ms against the first, for as long as it is above its noise.
    """

    rt60_s: float | None = None
    rt60_by_octave_s: dict[str, float | None] = field(default_factory=lambda: dict.fromkeys(map(str, OCTAVES_HZ)))
    levels_db: dict[int, list[float]] = field(default_factory=dict)
    sources: dict[int, SourceAcoustics] = field(default_factory=dict)


def _rounded_db(ratio: float) -> float:
    return round(10 * math.log10(ratio), 1)


def room_acoustics(profile: Profile, sources: dict[int, SourceAcoustics]) -> Acoustics:
    """Return the figures of a room with that profile."""
    return Acoustics(
        rt60_s=round(middle_rt60_s(profile), 3) or None,
        rt60_by_octave_s={str(hz): round(fit_line(profile, i)[0], 3) or None for i, hz in enumerate(OCTAVES_HZ)},
        levels_db={hz: significant_levels_db(profile, i) for i, hz in enumerate(OCTAVES_HZ)},
        sources=sources,
    )


def source_acoustics(profile: Profile, early_share: float | None) -> SourceAcoustics:
    """Return the figures of a source with that profile.

    Its early reflections have `early_share` of the direct sound's energy, if that is known.
    """
    lag_weights = np.clip(EARLY_S / HOP_S + 0.5 - np.arange(LAGS), 0, 1)
    lag_weights[0] = _ONSET_LAG_WEIGHT
    late_shares = {}
    tails = {}
    for octave, hz in enumerate(OCTAVES_HZ):
        rt60_s, level_db = fit_line(profile, octave)
        early = float(lag_weights @ (profile.products[octave] / (profile.weights[octave] + 1e-30)))
        if not rt60_s or early <= 0:
            continue
        tails[hz] = Tail(rt60_s, 10 ** (level_db / 10) / HOP_S / early)
        late_shares[octave] = tails[hz].energy_from(EARLY_S)
    if not (middle_rt60_s(profile) and all(octave in late_shares for octave in MIDDLE_OCTAVES)):
        return SourceAcoustics(tails=tails)
    c50_db = _rounded_db(1 / math.sqrt(math.prod(late_shares[octave] for octave in MIDDLE_OCTAVES)))
    if early_share is None:
        return SourceAcoustics(c50_db, tails=tails)
    reverberant_share = (1 + early_share) * (1 + statistics.fmean(late_shares.values())) - 1
    return SourceAcoustics(c50_db, _rounded_db(1 / reverberant_share), tails)


def response_acoustics(omni: np.ndarray, rate_hz: int, direct_s: float) -> Acoustics:
    """Return the figures of an impulse response whose direct sound comes at that time. Its source has the id 1."""
    from scipy import signal

    padded = np.pad(omni.astype(float), (rate_hz // 10, round(LAGS * HOP_S * rate_hz)))
    first = rate_hz // 10 + round((direct_s - DIRECT_S) * rate_hz)
    early_samples = round((DIRECT_S + EARLY_S) * rate_hz)
    block_samples = round(HOP_S * rate_hz)
    block_count = (rate_hz // 10 + len(omni) - first) // block_samples
    profile: Any = Profile.new()
    profile.weights[:] = 1
    clarities = []
    for octave, hz in enumerate(OCTAVES_HZ):
        if hz * 2**0.5 >= rate_hz / 2:
            continue
        band = signal.butter(3, (hz / 2**0.5, hz * 2**0.5), "band", fs=rate_hz, output="sos")
        powers = signal.sosfiltfilt(band, padded)[first:] ** 2
        energies = np.add.reduceat(powers, np.arange(0, len(powers), block_samples))
        noise = _noise_energy(energies[:block_count])
        profile.products[octave] = (energies[:LAGS] - noise) / (energies.max() + 1e-300)
        profile.squares[octave] = (_NOISE_ERROR_SHARE * noise / (energies.max() + 1e-300)) ** 2 / 2
        if octave in MIDDLE_OCTAVES:
            late = powers[early_samples:].sum() - noise * (block_count - early_samples / block_samples)
            clarities.append(powers[:early_samples].sum() / late if late > 0 else 0.0)
    direct, rest = (part @ part for part in np.split(padded[first:], [round(2 * DIRECT_S * rate_hz)]))
    c50_db = _rounded_db(math.sqrt(math.prod(clarities))) if all(clarities) else None
    return room_acoustics(
        profile, {1: SourceAcoustics(c50_db, _rounded_db(direct / rest) if direct and rest else None)}
    )


def _noise_energy(energies: np.ndarray) -> float:
    """Return the noise in one block, if the response has sunk into it: then its last two quarters are alike."""
    if len(energies) < 4 * _NOISE_BLOCKS:
        return 0.0
    *_, earlier, last = (float(np.median(part)) for part in np.array_split(energies, 4))
    return last if earlier < 2 * last else 0.0
