"""Measured impulse responses, and the arrivals that can be read off them."""

import json
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
from scipy import fft, signal

from gtvv.core import InputError
from gtvv.core.constants import MAX_ORDER, RATE_HZ
from gtvv.core.microphone.encoding import ambix_to_n3d, highest_order
from gtvv.core.numerics.directions import angle_between_deg, spiral_grid
from gtvv.core.numerics.harmonics import n3d_harmonics

from .room import Response, Truth

_LONGEST_S = 2.0
_BAND_HZ = (1000, 7000)
_OVERSAMPLING = 2  # The arrivals are read at this many times the rate.
_BEFORE_SAMPLES = 32
_SPAN_SAMPLES = 1024
_PULSE_MS = 0.38  # An arrival takes in all that comes from its direction within this time.
_MIN_GAIN = 0.05
_COUNTED_GAIN = 0.126
_MAX_COUNTED = 4
_FIRST_MS = 0.5
_COUNTED_MS = (1.5, 25)
_LAST_MS = 35
_MAX_ARRIVALS = 300
_SURVEY = "truth.json"


@dataclass(frozen=True)
class Measurement:
    """One file. Those whose names differ only in a number after the last underscore are of one room."""

    room: str
    response: Response
    mic_height_m: float | None


def onset_of(omni: np.ndarray) -> int:
    """The first sample above half of the peak."""
    return int(np.argmax(abs(omni) > 0.5 * abs(omni).max()))


def _early_field(ir: np.ndarray) -> np.ndarray:
    """The analytic N3D signals from just before the direct sound, in the band, at the fine rate."""
    frequencies_hz = fft.rfftfreq(size := fft.next_fast_len(len(ir) + 2 * _SPAN_SAMPLES), 1 / RATE_HZ) + 1e-6
    band = 1 / (1 + (_BAND_HZ[0] / frequencies_hz) ** 4) / (1 + (frequencies_hz / _BAND_HZ[1]) ** 16)
    spectra = fft.rfft(ir @ ambix_to_n3d(highest_order(ir.shape[1])), size, axis=0) * band[:, None]
    field = fft.ifft(spectra, _OVERSAMPLING * size, axis=0)
    onset = onset_of(field[: _OVERSAMPLING * len(ir), 0])
    return np.roll(field, _OVERSAMPLING * _BEFORE_SAMPLES - onset, axis=0)[: _OVERSAMPLING * _SPAN_SAMPLES]


def _counted(truth: Truth, order: int) -> np.ndarray:
    """The strongest echoes that stand clear of the loudspeaker's own ringing, and of any stronger arrival."""
    gains = truth.echo_gains
    delays_ms = truth.echo_delays_ms
    directions = truth.echo_directions
    beside = abs(delays_ms - delays_ms[:, None]) < 2 * _PULSE_MS
    alike = angle_between_deg(directions, directions[:, None]) < 200 / order
    is_masked = (beside & (gains > np.where(alike, 1, 2) * gains[:, None])).any(axis=1)
    is_clear = angle_between_deg(directions, truth.direction) > 10 + 20 / order
    in_time = (delays_ms > _COUNTED_MS[0]) & (delays_ms < _COUNTED_MS[1])
    claims = np.where(is_clear & in_time & ~is_masked & (gains > _COUNTED_GAIN), gains, 0)
    return (claims > 0) & (np.argsort(np.argsort(-claims)) < _MAX_COUNTED)


def read_arrivals(ir: np.ndarray, distance_m: float = math.nan) -> Truth:
    """A matching pursuit of short plane waves on an AmbiX response at 16 kHz. Counted echoes get one bounce."""
    order = highest_order(ir.shape[1])
    field = _early_field(ir)
    grid = spiral_grid(3000)
    waves = n3d_harmonics(grid, order)
    reach = round(_PULSE_MS * _OVERSAMPLING * RATE_HZ / 1000)
    gate = signal.windows.tukey(2 * reach + 1, 0.6)
    sizes = abs(field @ waves.T)
    start = int(sizes[: _OVERSAMPLING * _BEFORE_SAMPLES + 3 * reach].max(axis=1).argmax())
    direction = grid[sizes[start].argmax()]
    direct_size = sizes[start].max()
    peaks = sizes.max(axis=1)
    rows = []
    for _ in range(_MAX_ARRIVALS):
        at = reach + int(peaks[reach : start + _LAST_MS * _OVERSAMPLING * RATE_HZ // 1000].argmax())
        if peaks[at] < _MIN_GAIN * direct_size:
            break
        best = int(abs(waves @ field[at]).argmax())
        span = slice(at - reach, at + reach + 1)
        rows.append((*grid[best], (at - start) * 1000 / (_OVERSAMPLING * RATE_HZ), peaks[at] / direct_size))
        field[span] -= np.outer(gate * (field[span] @ waves[best]), waves[best]) / ir.shape[1]
        peaks[span] = abs(field[span] @ waves.T).max(axis=1)
    echoes = np.array([row for row in rows if row[3] > _FIRST_MS]).reshape(-1, 5)
    truth = Truth(direction, distance_m, echoes[:, :3], echoes[:, 3], echoes[:, 4], np.full(len(echoes), 2))
    truth.echo_bounces[_counted(truth, order)] = 1
    return truth


def read_response(path: Path) -> np.ndarray:
    """Read the first seconds of a response, at 16 kHz."""
    try:
        with soundfile.SoundFile(path) as file:
            ir = file.read(round(_LONGEST_S * file.samplerate), always_2d=True)
            rate_hz = file.samplerate
    except soundfile.LibsndfileError as error:
        raise InputError(f"cannot read {path} ({error.error_string}): move it out of the folder") from error
    if not (np.isfinite(ir).all() and ir[:, 0].any()):
        raise InputError(f"{path} is silent or damaged: move it out of the folder")
    return signal.resample_poly(ir, RATE_HZ, rate_hz, axis=0)


def _survey(path: Path) -> dict[str, tuple[float, float]]:
    """The loudspeaker's distance and the microphone's height for each file that has them."""
    try:
        rooms = json.loads(path.read_text(encoding="utf-8-sig")).values() if path.exists() else ()
        return {
            name: (float(m), float(room["mic_height_m"])) for room in rooms for name, m in room["distance_m"].items()
        }
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        form = '{"hall": {"mic_height_m": 1.2, "distance_m": {"hall_1.wav": 3.5}}}'
        raise InputError(f"cannot use {path} ({error!r}): write it as {form}") from error


def load_responses(folder: Path) -> list[Measurement]:
    """Every WAV in `folder`, or those that its last part matches, as in "rooms/*_o1.wav"."""
    folder, pattern = (folder.parent, folder.name) if "*" in folder.name else (folder, "*")
    if not (paths := sorted(path for path in folder.glob(pattern) if path.suffix.lower() == ".wav")):
        raise InputError(f"no WAV files in {folder}: name a folder of AmbiX impulse responses")
    survey = _survey(folder / _SURVEY)
    measurements = []
    for path in paths:
        ir = read_response(path)
        (distance_m, height_m) = survey.get(path.name, (math.nan, None))
        if ir.shape[1] not in [(order + 1) ** 2 for order in range(1, MAX_ORDER + 1)]:
            raise InputError(f"{path} has {ir.shape[1]} channels, so it is not AmbiX (4, 9, 16...): convert or move it")
        response = Response(**vars(read_arrivals(ir, distance_m)), ir=ir)
        measurements.append(Measurement(re.sub(r"_\d+$", "", path.stem), response, height_m))
    return measurements
