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
_LEAD_SAMPLES = 128  # The samples before the onset.
_SPAN_SAMPLES = 2048  # All the samples that are looked at.
_OVERSAMPLING = 2  # Arrivals are read at this many times the analysis's rate.
_STEP_MS = 1000 / (_OVERSAMPLING * RATE_HZ)
_BAND_HZ = (1000.0, 7000.0)  # Below this band, arrivals run together.
_ONSET_SHARE = (
    0.25  # The onset is at this share of the largest peak, since an echo may be louder than the direct sound.
)
_PULSE_MS = 0.38
_RINGING_MS = 3.0
_SURROUNDINGS_MS = 10.0
_MIN_GAIN = 0.05
_MIN_PROMINENCE = 2.0  # An echo must be this far over the median around it, which is the diffuse sound.
_MAX_TRIES = 400
_HZ = fft.rfftfreq(_SPAN_SAMPLES, 1 / RATE_HZ)


class _Arrival(NamedTuple):
    direction: np.ndarray
    step: float  # Its time, in steps of _STEP_MS.
    size: float
    prominence: float


def _spread(values: np.ndarray) -> np.ndarray:
    """Resample values from the analysis's bins to the finer bins that are used here."""
    return values[..., np.minimum(np.round(_HZ / BIN_HZ).astype(int), BINS - 1)]


class _ArrayResponse:
    """The microphone as the entries of T that are not zero, where T turns the field's harmonics into channels."""

    def __init__(self, encoding: Encoding) -> None:
        array = encoding.array
        order = order_of(encoding)
        if encoding.is_ambisonic:
            channels = np.arange((order + 1) ** 2)
            self._harmonics = channels
            kept = np.ones((order + 1, BINS))
            if encoding.radial_filters is not None and isinstance(array, CapsuleArray):
                kept = (encoding.radial_filters * array.mode_strengths(order, np.arange(BINS) * BIN_HZ)).real
            responses = kept[channel_orders(order)]
            self.field_order = order
        else:
            transfer = general.channel_transfer(encoding)
            channels, self._harmonics = np.nonzero(transfer.any(axis=2))
            responses = transfer[channels, self._harmonics]
            self.field_order = highest_order(transfer.shape[1])
        self.shape = encoding.shape
        self._channels = channels
        self._responses = _spread(responses).astype(np.complex64)
        entries = np.arange(len(channels))
        ones = np.ones(len(channels), np.float32)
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
        return np.asarray(fft.ifft(field, _OVERSAMPLING * _SPAN_SAMPLES).T)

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
    onset = int(np.argmax(sizes > _ONSET_SHARE * sizes.max()))
    lead, span = (round(count * rate_hz / RATE_HZ) for count in (_LEAD_SAMPLES, _SPAN_SAMPLES))
    early = np.pad(inputs[max(onset - lead, 0) : onset - lead + span], ((max(lead - onset, 0), 0), (0, 0)))
    early = np.pad(early, ((0, span - len(early)), (0, 0))) * signal.windows.tukey(span, 0.05)[:, None]
    spectra = fft.rfft(early @ encoding.matrix.T / (sizes.max() + 1e-30), axis=0)[: len(_HZ)].T
    spectra = np.pad(spectra, ((0, 0), (0, len(_HZ) - spectra.shape[1])))
    if encoding.bin_matrices is not None:
        spectra = np.einsum("cdf,df->cf", _spread(encoding.bin_matrices), spectra)
    elif encoding.radial_filters is not None:
        spectra *= _spread(encoding.radial_filters[channel_orders(order_of(encoding))])
    return spectra, onset - lead


def _peak_offset(sizes: np.ndarray) -> float:
    """Return where the parabola through three values peaks, from -1 to 1."""
    bend = sizes[0] - 2 * sizes[1] + sizes[2]
    return float(np.clip((sizes[0] - sizes[2]) / (2 * bend), -1, 1)) if bend < 0 else 0.0


def _pursue(field: np.ndarray, array_response: _ArrayResponse) -> list[_Arrival]:
    """Return the arrivals: the direct sound first, and then the rest from the strongest down."""
    coarse, fine = (array_response.shape.fold(spiral_grid(count)) for count in (1000, 40_000))
    coarse_waves, waves = (n3d_harmonics(grid, array_response.field_order) for grid in (coarse, fine))
    scales = array_response.gain(waves) ** -0.5
    beams = coarse_waves.T * array_response.gain(coarse_waves) ** -0.5
    reach = round(array_response.pulse_ms / _STEP_MS)
    gate = signal.windows.tukey(2 * reach + 1, 0.6)
    peaks = abs(field @ beams).max(axis=1)
    surroundings = ndimage.median_filter(peaks, round(_SURROUNDINGS_MS / _STEP_MS)) + 1e-9 * peaks.max()
    first = 2 * reach + int(
        np.argmax(peaks[2 * reach :] > _ONSET_SHARE * peaks[: 4 * _OVERSAMPLING * _LEAD_SAMPLES].max())
    )
    at = first + int(peaks[first : first + 2 * reach].argmax())
    end = min(at + round(LAST_DELAY_MS / _STEP_MS), len(peaks) - 3 * reach)
    arrivals: list[_Arrival] = []
    direct_peak = peaks[at]
    while len(arrivals) < _MAX_TRIES and peaks[at] > _MIN_GAIN * direct_peak:
        best = int((np.hypot(waves @ field[at].real, waves @ field[at].imag) * scales).argmax())
        span = slice(at - reach, at + reach + 1)
        around = slice(at - 2 * reach, at + 2 * reach + 1)
        pulse = np.zeros(len(field), complex)
        pulse[span] = gate * (field[span] @ waves[best]) * scales[best] ** 2
        shift = _peak_offset(abs(pulse[at - 1 : at + 2]))
        arrivals.append(_Arrival(fine[best], at + shift, abs(pulse[at]), peaks[at] / surroundings[at]))
        field = field - array_response.to_field(array_response.wave(waves[best]) * fft.fft(pulse)[: len(_HZ)])
        before = peaks[at]
        peaks[around] = abs(field[around] @ beams).max(axis=1)
        if peaks[at] > 0.9 * before:  # No plane wave explains this peak, so it is passed over.
            peaks[span] = 0
        at = first + int(peaks[first:end].argmax())
    return arrivals


def _stands_alone(arrival: _Arrival, arrivals: list[_Arrival], array_response: _ArrayResponse, beam_deg: float) -> bool:
    """Return whether an arrival is an echo, and not the remains of a stronger one or the loudspeaker's ringing."""
    for other in arrivals:
        apart_ms = abs(arrival.step - other.step) * _STEP_MS
        if other.size > arrival.size and apart_ms < _RINGING_MS:
            is_alike = angle_between_deg(arrival.direction, other.direction) < beam_deg
            is_beside = apart_ms < 2 * array_response.pulse_ms
            if (is_beside and (is_alike or other.size > 3 * arrival.size)) or (is_alike and other is arrivals[0]):
                return False
    return True


def read_response(response: np.ndarray, rate_hz: int, encoding: Encoding) -> Frame:
    """One frame, at the time of the direct sound, with the strongest reflections of the next 100 ms."""
    if not len(response) or not np.nan_to_num(response[:, encoding.capsule_columns], posinf=0, neginf=0).any():
        return Frame(0, 0.0, ())
    array_response = _ArrayResponse(encoding)
    (spectra, first_sample) = _early_spectra(response, rate_hz, encoding)
    if not (arrivals := _pursue(array_response.to_field(spectra * array_response.band), array_response)):
        return Frame(0, 0.0, ())
    direct = arrivals[0]
    beam_deg = 10 + 30 / order_of(encoding)
    echoes = [
        arrival
        for arrival in arrivals[1:]
        if (arrival.step - direct.step) * _STEP_MS > _FIRST_DELAY_MS
        and arrival.prominence > _MIN_PROMINENCE
        and _stands_alone(arrival, arrivals, array_response, beam_deg)
    ]

    def clarity(arrival: _Arrival) -> float:
        return round(max(1 - math.pow(arrival.prominence, -2), 0.0), 3)

    reflections = tuple(
        Reflection(
            number,
            *to_azimuth_elevation(*echo.direction.tolist()),
            round((echo.step - direct.step) * _STEP_MS, 4),
            round(float(echo.size / direct.size), 4),
            clarity(echo),
        )
        for number, echo in enumerate(sorted(echoes, key=lambda echo: -echo.size)[:MAX_REFLECTIONS], 1)
    )
    source = Source(
        1, *to_azimuth_elevation(*direct.direction.tolist()), clarity(direct), None, None, reflections, None, 1
    )
    return Frame(0, round(max(first_sample / rate_hz + direct.step * _STEP_MS / 1000, 0.0), 5), (source,))
