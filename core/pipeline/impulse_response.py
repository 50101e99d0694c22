"""The arrivals of an impulse response, read off directly: a matching pursuit of short plane waves."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, signal, sparse

from ..constants import BIN_HZ, BINS, MAX_REFLECTIONS, RATE_HZ
from ..frames import Frame, Reflection, Source
from ..input.wiring import order_of
from ..microphone import general
from ..microphone.capsules import CapsuleArray
from ..microphone.encoding import Encoding, channel_orders, highest_order
from ..numerics.directions import angle_between_deg, spiral_grid, to_azimuth_elevation
from ..numerics.harmonics import n3d_harmonics

LAST_DELAY_MS = 100.0
_FIRST_DELAY_MS = 0.6
_LEAD, _SPAN = 128, 2048  # the samples before the onset, and all that are looked at
_FINE = 2  # arrivals are read at this many times the rate
_STEP_MS = 1000 / (_FINE * RATE_HZ)
_BAND_HZ = (1000.0, 7000.0)  # below it arrivals run together
_ONSET = 0.25  # of the largest size, since an echo may be louder than the direct sound
_PULSE_MS, _RINGING_MS, _SURROUNDINGS_MS = 0.38, 3.0, 10.0
_LEAST_GAIN = 0.05
_LEAST_PROMINENCE = 2.0  # over the median around it, which is the diffuse sound
_MOST_TRIES = 400
_HZ = fft.rfftfreq(_SPAN, 1 / RATE_HZ)


class _Arrival(NamedTuple):
    direction: np.ndarray
    at: float  # in fine steps
    size: float
    prominence: float


def _spread(values: np.ndarray) -> np.ndarray:
    """From the analysis's bins to ours."""
    return values[..., np.minimum(np.round(_HZ / BIN_HZ).astype(int), BINS - 1)]


class _Ear:
    """The microphone as the entries of T that are not zero, where T turns the field's harmonics into channels."""

    def __init__(self, encoding: Encoding) -> None:
        array, order = encoding.array, order_of(encoding)
        if encoding.is_ambisonic:
            channels = self._harmonics = np.arange((order + 1) ** 2)
            kept = np.ones((order + 1, BINS))
            if encoding.radial_filters is not None and isinstance(array, CapsuleArray):
                kept = (encoding.radial_filters * array.mode_strengths(order, np.arange(BINS) * BIN_HZ)).real
            responses, self.field_order = kept[channel_orders(order)], order
        else:
            transfer = general.channel_transfer(encoding)
            channels, self._harmonics = np.nonzero(transfer.any(axis=2))
            responses, self.field_order = transfer[channels, self._harmonics], highest_order(transfer.shape[1])
        self.shape, self._channels, self._responses = encoding.shape, channels, _spread(responses).astype(np.complex64)
        entries, ones = np.arange(len(channels)), np.ones(len(channels), np.float32)
        self._into_channels = sparse.csr_array((ones, (channels, entries)), (len(encoding.matrix), len(entries)))
        rows = (self.field_order + 1) ** 2
        self._into_field = sparse.csr_array((ones, (self._harmonics, entries)), (rows, len(entries)))
        self._norm = (abs(self._responses) ** 2).sum(axis=0) + 1e-3
        top_hz = min(_BAND_HZ[1], encoding.top_hz)
        self.band = 1 / (1 + (min(_BAND_HZ[0], top_hz / 3) / (_HZ + 1e-3)) ** 4) / (1 + (_HZ / top_hz) ** 16)
        self.pulse_ms = _PULSE_MS * _BAND_HZ[1] / top_hz

    def to_field(self, spectra: np.ndarray) -> np.ndarray:
        """Analytic signals as (steps, harmonics), whose product with y is a beam."""
        field = self._into_field @ (self._responses.conj() * spectra[self._channels]) / self._norm
        return np.asarray(fft.ifft(field, _FINE * _SPAN).T)

    def wave(self, harmonics: np.ndarray) -> np.ndarray:
        """A plane wave as (channels, bins)."""
        return np.asarray(self._into_channels @ (self._responses * harmonics[self._harmonics, None]))

    def gain(self, harmonics: np.ndarray) -> np.ndarray:
        """What the beam gives for its own plane wave, for each row of `harmonics`."""
        weighted = self._responses * np.sqrt(self.band / self._norm / self.band.sum())
        products = (weighted.conj() @ weighted.T).real * (self._channels == self._channels[:, None])
        return np.asarray(((harmonics @ (self._into_field @ products @ self._into_field.T)) * harmonics).sum(axis=-1))


def _early_spectra(response: np.ndarray, rate_hz: int, encoding: Encoding) -> tuple[np.ndarray, int]:
    """The channels as the analysis would have them, from just before the onset, and the sample where that is."""
    inputs = np.nan_to_num(response[:, : encoding.matrix.shape[1]], posinf=0, neginf=0)
    sizes = np.linalg.norm(np.diff(inputs[:, encoding.capsule_columns], axis=0, prepend=0).astype(float), axis=1)
    onset = int(np.argmax(sizes > _ONSET * sizes.max()))
    lead, span = (round(count * rate_hz / RATE_HZ) for count in (_LEAD, _SPAN))
    early = np.pad(inputs[max(onset - lead, 0) : onset - lead + span], ((max(lead - onset, 0), 0), (0, 0)))
    early = np.pad(early, ((0, span - len(early)), (0, 0))) * signal.windows.tukey(span, 0.05)[:, None]
    spectra = fft.rfft(early @ encoding.matrix.T / (sizes.max() + 1e-30), axis=0)[: len(_HZ)].T
    spectra = np.pad(spectra, ((0, 0), (0, len(_HZ) - spectra.shape[1])))
    if encoding.bin_matrices is not None:
        spectra = np.einsum("cdf,df->cf", _spread(encoding.bin_matrices), spectra)
    elif encoding.radial_filters is not None:
        spectra *= _spread(encoding.radial_filters[channel_orders(order_of(encoding))])
    return spectra, onset - lead


def _between(sizes: np.ndarray) -> float:
    """Where the parabola through three values peaks."""
    bend = sizes[0] - 2 * sizes[1] + sizes[2]
    return float(np.clip((sizes[0] - sizes[2]) / (2 * bend), -1, 1)) if bend < 0 else 0.0


def _pursue(field: np.ndarray, ear: _Ear) -> list[_Arrival]:
    """The direct sound, and then the rest from the strongest down."""
    coarse, fine = (ear.shape.fold(spiral_grid(count)) for count in (1000, 40_000))
    coarse_waves, waves = (n3d_harmonics(grid, ear.field_order) for grid in (coarse, fine))
    scales, beams = ear.gain(waves) ** -0.5, coarse_waves.T * ear.gain(coarse_waves) ** -0.5
    reach = round(ear.pulse_ms / _STEP_MS)
    gate, peaks = signal.windows.tukey(2 * reach + 1, 0.6), abs(field @ beams).max(axis=1)
    surroundings = ndimage.median_filter(peaks, round(_SURROUNDINGS_MS / _STEP_MS)) + 1e-9 * peaks.max()
    first = 2 * reach + int(np.argmax(peaks[2 * reach :] > _ONSET * peaks[: 4 * _FINE * _LEAD].max()))
    at = first + int(peaks[first : first + 2 * reach].argmax())
    end = min(at + round(LAST_DELAY_MS / _STEP_MS), len(peaks) - 3 * reach)
    arrivals: list[_Arrival] = []
    direct_peak = peaks[at]
    while len(arrivals) < _MOST_TRIES and peaks[at] > _LEAST_GAIN * direct_peak:
        best = int((np.hypot(waves @ field[at].real, waves @ field[at].imag) * scales).argmax())
        span, around = slice(at - reach, at + reach + 1), slice(at - 2 * reach, at + 2 * reach + 1)
        pulse = np.zeros(len(field), complex)
        pulse[span] = gate * (field[span] @ waves[best]) * scales[best] ** 2
        shift = _between(abs(pulse[at - 1 : at + 2]))
        arrivals.append(_Arrival(fine[best], at + shift, abs(pulse[at]), peaks[at] / surroundings[at]))
        field = field - ear.to_field(ear.wave(waves[best]) * fft.fft(pulse)[: len(_HZ)])
        before, peaks[around] = peaks[at], abs(field[around] @ beams).max(axis=1)
        if peaks[at] > 0.9 * before:  # no plane wave explains it
            peaks[span] = 0
        at = first + int(peaks[first:end].argmax())
    return arrivals


def _stands_alone(arrival: _Arrival, arrivals: list[_Arrival], ear: _Ear, beam_deg: float) -> bool:
    """What is left of a stronger arrival, or the loudspeaker's ringing, is no echo."""
    for other in arrivals:
        apart_ms = abs(arrival.at - other.at) * _STEP_MS
        if other.size > arrival.size and apart_ms < _RINGING_MS:
            is_alike = angle_between_deg(arrival.direction, other.direction) < beam_deg
            is_beside = apart_ms < 2 * ear.pulse_ms
            if (is_beside and (is_alike or other.size > 3 * arrival.size)) or (is_alike and other is arrivals[0]):
                return False
    return True


def read_response(response: np.ndarray, rate_hz: int, encoding: Encoding) -> Frame:
    """One frame, at the time of the direct sound, with the strongest reflections of the next 100 ms."""
    if not len(response) or not np.nan_to_num(response[:, encoding.capsule_columns], posinf=0, neginf=0).any():
        return Frame(0, 0.0, ())
    ear, (spectra, first_sample) = _Ear(encoding), _early_spectra(response, rate_hz, encoding)
    if not (arrivals := _pursue(ear.to_field(spectra * ear.band), ear)):
        return Frame(0, 0.0, ())
    direct, beam_deg = arrivals[0], 10 + 30 / order_of(encoding)
    echoes = [
        arrival
        for arrival in arrivals[1:]
        if (arrival.at - direct.at) * _STEP_MS > _FIRST_DELAY_MS
        and arrival.prominence > _LEAST_PROMINENCE
        and _stands_alone(arrival, arrivals, ear, beam_deg)
    ]

    def clarity(arrival: _Arrival) -> float:
        return round(max(1 - math.pow(arrival.prominence, -2), 0.0), 3)

    reflections = tuple(
        Reflection(
            number,
            *to_azimuth_elevation(*echo.direction.tolist()),
            round((echo.at - direct.at) * _STEP_MS, 4),
            round(float(echo.size / direct.size), 4),
            clarity(echo),
        )
        for number, echo in enumerate(sorted(echoes, key=lambda echo: -echo.size)[:MAX_REFLECTIONS], 1)
    )
    source = Source(
        1, *to_azimuth_elevation(*direct.direction.tolist()), clarity(direct), None, None, reflections, None, 1
    )
    return Frame(0, round(max(first_sample / rate_hz + direct.at * _STEP_MS / 1000, 0.0), 5), (source,))
