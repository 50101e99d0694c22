"""The methods `paper`, `htdvv` and `tramp`, as in section 5 of the paper."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ..constants import BIN_HZ, BINS, RATE_HZ
from ..estimator import Hop, Setting
from ..frames import Frame
from ..microphone import response
from ..microphone.response import Microphone
from ..numerics.directions import angle_between_deg, from_azimuth_elevation, to_azimuth_elevation
from ..numerics.harmonics import n3d_harmonics
from ..numerics.jit import kernel
from ..numerics.records import Spectra
from ..packed.frame import Arrival, PackedFrame
from ..stems.cues import Cues, cue_sources
from .presence import has_net_intensity
from .regression import VelocityVector
from .somp import PAPERS_ATOMS, Pick, Somp, grid_directions
from .tramp import Tramp

_HOLD_HOPS = 32  # through a pause, while the window still holds the source
_LEAST_GAIN = 1e-4


@kernel
def _list_arrivals(
    picks: Sequence[Pick], count: int, angles_deg: np.ndarray, source_id: int, arrivals: Sequence[Arrival]
) -> None:
    """The first pick is the source, and the others are its reflections, from the strongest down."""
    for i in range(count):
        pick, place = picks[i], min(i, 1)
        for j in range(1, count if i else 0):
            place += picks[j].amplitude > pick.amplitude or (picks[j].amplitude == pick.amplitude and j < i)
        row = arrivals[place]
        row.id, row.confidence = pick.atom + 1 if i else source_id, round(min(pick.fit, 1.0), 3)
        row.azimuth_deg, row.elevation_deg = angles_deg[pick.atom, 0], angles_deg[pick.atom, 1]
        row.delay_ms = pick.lag * 1000 / RATE_HZ
        row.gain = max(round(pick.amplitude / picks[0].amplitude, 4), _LEAST_GAIN)
    source = arrivals[0]
    source.reflection_count, source.channel, source.is_active = count - 1, 1, 1
    source.uncertainty_deg = source.distance_m = source.level_db = math.nan


class PublishedMethod:
    """One source on the grid, with a fixed number of reflections."""

    def __init__(self, method: str, setting: Setting) -> None:
        grid = grid_directions()
        harmonics = n3d_harmonics(grid, setting.order)
        atoms, channels = np.ascontiguousarray(harmonics.T), harmonics.shape[1]
        self._order, self.top_hz = setting.order, min(setting.top_hz, setting.encoding.top_hz)
        self._usable_bins = min(BINS, round(self.top_hz / BIN_HZ))
        self._angles_deg = np.array([to_azimuth_elevation(*direction) for direction in grid.tolist()])
        self._is_ignored = np.zeros(len(grid), bool)
        for azimuth_deg, elevation_deg, radius_deg in setting.ignore:
            self._is_ignored |= (
                angle_between_deg(grid, from_azimuth_elevation(azimuth_deg, elevation_deg)) <= radius_deg
            )
        self._beams = harmonics / np.float32(channels)
        self._omni = np.eye(channels, dtype=np.float32)[0]
        self._somp = Somp(atoms)
        self._picked_atoms, self._arrivals = self._somp.picks["atom"], Arrival.array(PAPERS_ATOMS)
        self._atom_count = min(channels, PAPERS_ATOMS)
        self._tramp = Tramp(atoms, self._usable_bins) if method == "tramp" else None
        self._htdvv = VelocityVector(channels, self._usable_bins) if method != "tramp" else None
        self._gtvv = VelocityVector(channels, self._usable_bins) if method == "paper" else None
        self._intensity = np.zeros(3)
        self._hold_hops = 0
        self._beam = self._omni
        self.last_id = 0
        self.warnings: dict[str, str] = {}
        self.to_room = np.eye(3)
        self._found = b""  # as packed arrivals

    @functools.cached_property
    def microphone(self) -> Sequence[Microphone]:
        """An ideal one."""
        boxed: Sequence[Microphone] = Microphone.array(1)
        response.set_up(boxed[0], self._order)
        return boxed

    def cue(self, cues: Cues, omni_filter: np.ndarray) -> None:
        """See Estimator."""
        cue_sources(self._frame(0, 0.0).sources, cues)

    def known_seats(self) -> None:
        """See Estimator."""

    def take_over(self, earlier: "PublishedMethod") -> None:
        """See Estimator."""
        self.last_id = earlier.last_id

    def update(self, spectra: Spectra, hop: Hop) -> Frame:
        """See Estimator."""
        flowing = has_net_intensity(spectra, self._usable_bins, self._intensity)
        self._hold_hops = _HOLD_HOPS if flowing else max(self._hold_hops - 1, 0)
        heard = self._hold_hops > 0
        pursue = heard and (hop.pursue or not self._found)
        if self._tramp:
            self._tramp.add(spectra)
        if self._htdvv:
            self._htdvv.add(spectra, self._omni)
            if self._gtvv:
                if pursue and self._somp.pursue(self._htdvv.to_time_domain(), 1):
                    self._beam = self._beams[self._picked_atoms[0]]
                self._gtvv.add(spectra, self._beam)
        if not heard:
            self._found = b""
        elif pursue:
            self._found = self._describe(self._find_atoms())
        return self._frame(hop.frame, hop.time_s)

    def forget(self) -> None:
        """Empty the windows."""
        for stage in (self._tramp, self._htdvv, self._gtvv):
            if stage:
                stage.sums.clear()
        self._intensity.fill(0)
        self._hold_hops = 0
        self._found = b""

    def echogram(self, source_id: int | None) -> np.ndarray:
        """The norm of the GTVV's columns."""
        vector = self._gtvv or self._htdvv
        if not vector or not self._found:
            return np.zeros(BINS)
        sizes = np.linalg.norm(vector.to_time_domain()[:, :BINS], axis=0)
        return sizes / (sizes[0] + 1e-12)

    def _find_atoms(self) -> int:
        if vector := self._gtvv or self._htdvv:
            return self._somp.pursue(vector.to_time_domain(), self._atom_count)
        assert self._tramp
        atom, share = self._tramp.strongest()
        self._somp.picks[0] = atom, 0, 1, share
        return 1

    def _describe(self, count: int) -> bytes:
        if not count or self._is_ignored[self._picked_atoms[0]]:
            return b""
        self.last_id += not self._found
        _list_arrivals(self._somp.picks, count, self._angles_deg, self.last_id, self._arrivals)
        return self._arrivals[:count].tobytes()

    def _frame(self, number: int, time_s: float) -> Frame:
        return PackedFrame(number, time_s, self._found, int(bool(self._found)), (), ())
