"""Steered power over the sphere, for people to look at. The analysis does not use it."""

import numpy as np

from ..constants import BIN_HZ
from ..microphone.encoding import channel_orders
from ..microphone.response import Microphone, waves_at
from ..numerics.directions import from_azimuth_elevation
from ..numerics.harmonics import n3d_harmonics

ROWS = 24
COLUMNS = 48
_FIRST_BIN = 32  # The map starts at 500 Hz, since real beams are wide below that.
_BAND_BINS = 32


class EnergyMap:
    """The beams of a map whose rows run from up to down, and whose columns run from the back through left and front."""

    def __init__(self, microphone: Microphone, top_hz: float) -> None:
        azimuths_deg, elevations_deg = (
            end * (1 - (2 * np.arange(n) + 1) / n) for end, n in ((180, COLUMNS), (90, ROWS))
        )
        grid = from_azimuth_elevation(azimuths_deg, elevations_deg[:, None]).reshape(-1, 3)
        self._grid = grid
        bands = max(int(top_hz / BIN_HZ - _FIRST_BIN) // _BAND_BINS, 1)
        self._channels = int(microphone.channels)
        self._bins = slice(_FIRST_BIN, _FIRST_BIN + bands * _BAND_BINS)
        if microphone.own_rows:  # Ambisonics needs only one band, which is tapered against side lobes.
            order = int(microphone.order)
            taper = np.cos(np.pi * channel_orders(order) / (2 * order + 2))
            beams = (n3d_harmonics(grid, order) * taper).T[None].astype(np.float32)
        else:
            middles = _FIRST_BIN + _BAND_BINS * np.arange(bands) + _BAND_BINS // 2
            beams = waves_at(microphone, grid, middles).transpose(1, 0, 2)
        self._beams = beams / np.linalg.norm(beams, axis=1, keepdims=True)

    def of(self, spectra: np.ndarray, to_room: np.ndarray) -> np.ndarray:
        """(ROWS, COLUMNS) powers in the room's frame, on no particular scale."""
        heard = spectra[: self._channels]
        bins = heard["re"][:, self._bins] + np.complex64(1j) * heard["im"][:, self._bins]
        bands = bins.reshape(self._channels, len(self._beams), -1).transpose(1, 0, 2)
        covariances = bands @ bands.conj().transpose(0, 2, 1)
        covariances = covariances if np.iscomplexobj(self._beams) else covariances.real.copy()
        power = (self._beams.conj() * (covariances @ self._beams)).real.sum(axis=(0, 1))
        x, y, z = (self._grid @ to_room).T
        rows = np.minimum(np.arccos(z.clip(-1, 1)) * ROWS / np.pi, ROWS - 1).astype(int)
        columns = ((np.pi - np.arctan2(y, x)) * COLUMNS / (2 * np.pi)).astype(int) % COLUMNS
        return np.asarray(np.maximum(power[rows * COLUMNS + columns], 0).reshape(ROWS, COLUMNS))
