"""Builds a source's impulse response from what was heard of it.

The direct sound is an exact plane wave. The next 30 ms are the source's correlation with its own onsets, and above the
analysed band its listed echoes. The tail is diffuse noise that decays as measured in each octave.
"""

import numpy as np
from scipy import fft, signal

from ..constants import BIN_HZ, BINS, LAST_LAG, RATE_HZ, WINDOW
from ..echoes.onsets import SHOWN_SHARES
from ..estimator import HeardSource
from ..microphone.encoding import channel_orders, highest_order
from ..numerics.directions import spiral_grid, unit_vector
from ..numerics.harmonics import n3d_harmonics
from ..room.acoustics import EARLY_S, Tail

LEAD_S = 0.004  # The direct sound reaches the array's middle at this time, so that no capsule hears it before the file.
_DIRECT_LAGS = (12, 24)  # The correlation fades in over these lags. Before them, it is the direct sound.
_FADE_LAGS = 48
_MAKE_UP = 1.15  # The correlation understates the echoes, but raising it in full would raise its noise too.
_SMOOTHING_BINS = 33
_TAIL_RISE_S = (0.024, 0.04)
_TAIL_RANGE_DB = 70
_MAX_TAIL_S = 8.0
_TREBLE_SHORTENING = 0.7  # Above the octaves that are known, each rings for this share of the time of the one below.
_MIDDLE_BAND_HZ = slice(354, 1414)
_OCTAVES_HZ = 250 * 2 ** np.arange(7)


def _plane_waves(heard: HeardSource, directions: np.ndarray, rate_hz: int) -> np.ndarray:
    """Return the output channels' impulse responses to plane waves, as (channels, directions, samples)."""
    encoding = heard.encoding
    lead = round(LEAD_S * rate_hz)
    if encoding.is_ambisonic:
        order = highest_order(len(heard.cross))
        harmonics = n3d_harmonics(directions, order) / np.sqrt(2 * channel_orders(order) + 1)
        return np.asarray(harmonics.T[..., None] * (np.arange(2 * lead) == lead))
    assert encoding.array
    waves = encoding.array.plane_waves(directions @ encoding.to_room, fft.rfftfreq(2 * lead, 1 / rate_hz))
    return np.asarray(fft.fftshift(fft.irfft(waves), axes=-1) * signal.windows.tukey(2 * lead, 0.3, sym=False))


def _to_output_channels(heard: HeardSource, spectra: np.ndarray) -> np.ndarray:
    """Turn the analysis's (channels, BINS) into AmbiX, or into the capsules of an array that gives none."""
    encoding = heard.encoding
    if encoding.bin_matrices is None:
        return np.asarray(spectra / np.sqrt(2 * channel_orders(highest_order(len(spectra))) + 1)[:, None])
    mixing = encoding.bin_matrices.transpose(2, 0, 1) @ encoding.matrix[:, encoding.capsule_columns]
    return np.asarray(np.einsum("fqc,cf->qf", np.linalg.pinv(mixing), spectra))


def _early_part(heard: HeardSource, rate_hz: int) -> np.ndarray:
    """Return the first 30 ms in the analysed band, without the direct sound, as (channels, samples) from time 0."""
    taper = signal.windows.hann(_SMOOTHING_BINS)
    direct = np.convolve(heard.beamed.real.clip(0), taper / taper.sum(), "same")
    # Where the source had little sound, the correlation is mostly noise.
    spectra = heard.cross * direct / (direct**2 + (0.05 * direct.max()) ** 2 + 1e-30)
    spectra[:, np.arange(BINS) * BIN_HZ > heard.top_hz] = 0
    lags = np.arange(BINS)
    gate = np.interp(lags, (*_DIRECT_LAGS, LAST_LAG - _FADE_LAGS, LAST_LAG), (0, 1, 1, 0)) * _MAKE_UP / SHOWN_SHARES
    gated = fft.rfft(gate * fft.irfft(spectra, WINDOW)[:, :BINS], WINDOW)[:, :BINS]
    early = fft.irfft(_to_output_channels(heard, gated), WINDOW)
    early = np.roll(early, round(LEAD_S * RATE_HZ), axis=1)
    return np.asarray(signal.resample_poly(early, rate_hz, RATE_HZ, axis=1) * RATE_HZ / rate_hz)


def _treble_echoes(heard: HeardSource, rate_hz: int) -> np.ndarray:
    """Return the listed echoes above the analysed band, as (channels, samples)."""
    if not heard.echoes or heard.top_hz >= 0.45 * rate_hz:
        return np.zeros((1, 0))
    directions = np.array([unit_vector(echo.azimuth_deg, echo.elevation_deg) for echo in heard.echoes])
    waves = _plane_waves(heard, directions, rate_hz)
    part = np.zeros((len(waves), rate_hz // 20))
    for echo, wave in zip(heard.echoes, waves.swapaxes(0, 1), strict=True):
        part[:, round(echo.delay_ms * rate_hz / 1000) :][:, : wave.shape[1]] += echo.gain * wave
    return np.asarray(signal.sosfiltfilt(signal.butter(4, heard.top_hz, "high", fs=rate_hz, output="sos"), part))


def _tail_at(hz: int, tails: dict[int, Tail]) -> Tail:
    """Return that octave's tail, or else one like the nearest that is known."""
    nearest_hz = min(tails, key=lambda known_hz: abs(np.log2(known_hz / hz)))
    octaves_above = max(np.log2(hz / max(tails)), 0)
    return tails[nearest_hz]._replace(rt60_s=tails[nearest_hz].rt60_s * _TREBLE_SHORTENING**octaves_above)


def _tail(heard: HeardSource, tails: dict[int, Tail], rate_hz: int) -> np.ndarray:
    """Return the reverberation, as (channels, samples). It is the same at each run."""
    longest_s = min(max(tail.rt60_s for tail in tails.values()) * _TAIL_RANGE_DB / 60, _MAX_TAIL_S)
    samples = fft.next_fast_len(round((LEAD_S + _TAIL_RISE_S[1] + longest_s) * rate_hz))
    rng = np.random.default_rng(0)
    directions = spiral_grid(max(2 * len(heard.cross), 32))
    waves = _plane_waves(heard, directions, rate_hz).astype(np.float32)
    spectra = np.zeros((len(waves), samples // 2 + 1), np.complex64)
    for wave in waves.swapaxes(0, 1):
        spectra += fft.rfft(wave, samples) * fft.rfft(rng.standard_normal(samples, np.float32))
    times_s = np.arange(samples) / rate_hz - LEAD_S
    octaves = np.log2(fft.rfftfreq(samples, 1 / rate_hz).clip(_OCTAVES_HZ[0], _OCTAVES_HZ[-1]))
    out = np.zeros((len(waves), samples), np.float32)
    for hz in _OCTAVES_HZ.tolist():
        tail = _tail_at(hz, tails)
        # The bands cross over within half an octave, and add up to the whole.
        band = np.clip(1.5 - 2 * abs(octaves - np.log2(hz)), 0, 1)
        sizes = np.sqrt(tail.start_power / (rate_hz * len(directions))) * 10 ** (-3 * times_s / tail.rt60_s)
        out += sizes * fft.irfft(band * spectra, samples)
    return np.asarray(out * np.sqrt(np.interp(times_s, _TAIL_RISE_S, (0, 1))))


def _added(parts: list[np.ndarray]) -> np.ndarray:
    total = np.zeros((len(parts[0]), max(part.shape[1] for part in parts)), np.float32)
    for part in parts:
        total[:, : part.shape[1]] += part
    return total


def build_response(heard: HeardSource, tails: dict[int, Tail], rate_hz: int) -> np.ndarray:
    """Return the response as float32 (samples, channels). Its direct sound has a gain of 1, and comes at LEAD_S.

    The channels are AmbiX, or the capsules of an array that gives none. With no `tails`, it ends after its echoes.
    """
    parts = [
        _plane_waves(heard, heard.direction[None], rate_hz)[:, 0],
        _early_part(heard, rate_hz),
        _treble_echoes(heard, rate_hz),
    ]
    if tails:
        # The tail is known against all of the early sound, so that the clarity is right whatever the echoes lack.
        tail = _tail_at(1000, tails)
        own_share = min(tail.energy_from(sum(_TAIL_RISE_S) / 2) - tail.energy_from(EARLY_S), 0.7)
        powers = [abs(fft.rfft(part[0], rate_hz)[_MIDDLE_BAND_HZ]) ** 2 for part in (_added(parts), parts[0])]
        parts.append(np.sqrt(powers[0].mean() / powers[1].mean() / (1 - own_share)) * _tail(heard, tails, rate_hz))
    return _added(parts).T
