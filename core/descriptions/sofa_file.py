"""An array's measured responses, from a SOFA file (AES69)."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ..constants import MAX_CHANNELS, MAX_RATE_HZ, MIN_RATE_HZ
from ..errors import InputError
from ..extras import optional
from ..microphone.measured_array import MeasuredArray
from ..numerics.directions import from_azimuth_elevation

_MAX_BYTES = 256 * 2**20
_MAX_SAMPLES = 2**24  # This is the total over all directions and capsules.
_MAX_DIRECTIONS = 16_384
_MAX_DELAY_SAMPLES = 256  # This limits the difference between two capsules' Data.Delay.
_SAME_PLACE_M = 0.001
_HIGHEST_DEG = 90.01
_CURE = "export it with impulse responses (Data.IR) for sources all round a fixed array"


def _points(sofa: Any, name: str, rows: int, path: Path) -> np.ndarray:
    """A position variable, as Cartesian (rows, 3)."""
    variable = getattr(sofa, name)
    measurements = sofa.Data_IR.shape[0]
    is_given_each_time = name == "ReceiverPosition" and variable.shape == (rows, 3, measurements)
    if math.prod(variable.shape) not in (3, 3 * rows) and not is_given_each_time:
        raise InputError(f"{path}: {name} has the shape {variable.shape}, which does not match the responses; {_CURE}")
    values = np.ma.filled(variable[:], np.nan)
    if is_given_each_time:
        if not np.allclose(values, values[..., :1], atol=_SAME_PLACE_M, equal_nan=True):
            raise InputError(f"{path}: its capsules move from one measurement to the next; {_CURE}")
        values = values[..., 0]
    values = np.broadcast_to(values.reshape(-1, 3), (rows, 3)).astype(float)
    if not np.isfinite(values).all():
        raise InputError(f"{path}: {name} has gaps; {_CURE}")
    is_spherical = str(getattr(variable, "Type", "cartesian")).lower() == "spherical"
    angles_deg = _angles_deg(values[:, :2], sofa) if name in ("SourcePosition", "ReceiverPosition") else values.T[:2]
    return from_azimuth_elevation(*angles_deg) * values[:, 2:] if is_spherical else values


def _angles_deg(angles: np.ndarray, sofa: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return azimuths and elevations in degrees.

    Real files break the standard, with radians or with the angle from the top. The spread of the sources shows both.
    """
    is_spherical = str(getattr(sofa.SourcePosition, "Type", "")).lower() == "spherical"
    spread = np.ma.filled(sofa.SourcePosition[:], 0).reshape(-1, 3)[:, :2] if is_spherical else angles
    if 0 < abs(spread).max() <= 2 * math.pi + 1e-3:
        spread = np.degrees(spread)
        angles = np.degrees(angles)
    is_from_the_top = spread[:, 1].min() >= 0 and spread[:, 1].max() > _HIGHEST_DEG
    return angles[:, 0], 90 - angles[:, 1] if is_from_the_top else angles[:, 1]


def _directions(sofa: Any, count: int, path: Path) -> np.ndarray:
    """Return the direction of each source in the array's own axes, whichever of the two was turned."""
    offsets = _points(sofa, "SourcePosition", count, path) - _points(sofa, "ListenerPosition", count, path)
    if hasattr(sofa, "ListenerView") and hasattr(sofa, "ListenerUp"):
        front, up = (_points(sofa, name, count, path) for name in ("ListenerView", "ListenerUp"))
        # ListenerView's type holds for ListenerUp too.
        if str(getattr(sofa.ListenerView, "Type", "")).lower() == "spherical":
            up = from_azimuth_elevation(up[:, 0], up[:, 1])
        left = np.cross(up, front)
        axes = np.stack([front, left, np.cross(front, left)], axis=1)
        offsets = np.einsum("nij,nj->ni", axes / (np.linalg.norm(axes, axis=2, keepdims=True) + 1e-12), offsets)
    if not (lengths := np.linalg.norm(offsets, axis=1, keepdims=True)).all():
        raise InputError(f"{path} has a source with no direction from the array; {_CURE}")
    return offsets / lengths


def _delayed(responses: np.ndarray, delays: np.ndarray, path: Path) -> np.ndarray:
    """Return the responses with the differences in Data.Delay, which is in samples, put back."""
    delays = delays - delays.min(axis=1, keepdims=True)
    if not delays.max() <= _MAX_DELAY_SAMPLES:
        raise InputError(
            f"{path}: Data.Delay differs by over {_MAX_DELAY_SAMPLES} samples between capsules; check its unit"
        )
    if not delays.any():
        return responses
    size = responses.shape[2] + math.ceil(delays.max()) + 1
    shifts = np.exp(-2j * np.pi * delays[..., None] * np.fft.rfftfreq(size))
    return np.fft.irfft(np.fft.rfft(responses, size) * shifts, size)


def _array_of(sofa: Any, path: Path) -> MeasuredArray:
    if len(shape := sofa.Data_IR.shape) != 3 or not all(shape):
        raise InputError(f"{path}: Data.IR has the shape {shape}; {_CURE}")
    count, capsules, _ = shape
    if math.prod(shape) > _MAX_SAMPLES or count > _MAX_DIRECTIONS or capsules > MAX_CHANNELS:
        raise InputError(
            "{} has {} directions, {} capsules and {} samples, which is too large: ".format(path, *shape)
            + f"cut the responses to a few milliseconds and keep fewer directions, for {_MAX_SAMPLES:,} samples in all"
        )
    if not MIN_RATE_HZ <= (rate_hz := float(np.ravel(sofa.Data_SamplingRate[:1])[0])) <= MAX_RATE_HZ:
        raise InputError(f"{path} has a rate of {rate_hz:g} Hz: resample it to {MIN_RATE_HZ} to {MAX_RATE_HZ} Hz")
    responses = np.ma.filled(sofa.Data_IR[:], np.nan).astype(np.float32)
    if not (np.isfinite(responses).all() and responses.any(axis=2).all()):
        raise InputError(f"{path} has responses that are silent or hold NaN: measure those again, or leave them out")
    responses /= abs(responses).max()
    if hasattr(sofa, "Data_Delay") and sofa.Data_Delay.shape in ((1, capsules), (count, capsules)):
        responses = _delayed(responses, np.ma.filled(sofa.Data_Delay[:], 0), path)
    positions_m = _points(sofa, "ReceiverPosition", capsules, path)
    return MeasuredArray(str(path), _directions(sofa, count, path), responses, rate_hz, positions_m)


def load_sofa_array(path: Path) -> MeasuredArray:
    """Read an array's responses. Sizes are checked before anything large is read. Raises InputError."""
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise InputError(f"{path} is over {_MAX_BYTES >> 20} MiB, too large: keep fewer and shorter responses")
    except OSError as error:
        raise InputError(f"cannot open {path}: {error.strerror}; check the path and its permissions") from error
    with optional("a SOFA file", "sofa"):
        import sofar

    try:
        with sofar.SofaStream(str(path.resolve())) as sofa:
            return _array_of(sofa, path)
    except InputError:
        raise
    except (OSError, AttributeError, RuntimeError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"{path} cannot be read as SOFA ({error}); {_CURE}") from error
