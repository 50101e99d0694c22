"""The methods `paper`, `htdvv` and `tramp`, as in section 5 of the paper."""

import functools
from collections.abc import Sequence

import numpy as np

from ..audio.stems.cues import Cues, cue_sources
from ..constants import BIN_HZ, BINS, RATE_HZ
from ..diagnostics.finding import Finding
from ..estimator import EstimatorSetup, Hop
from ..frames import Frame, Reflection, Source
from ..microphone import response
from ..microphone.response import Microphone
from ..numerics.directions import angle_between_deg, from_azimuth_elevation, to_azimuth_elevation
from ..numerics.harmonics import n3d_harmonics
from ..numerics.records import Spectra
from ..room.acoustics import Acoustics
from .presence import has_net_intensity
from .regression import VelocityVector
from .somp import PAPERS_ATOMS, Somp, grid_directions
from .tramp import Tramp

_HOLD_HOPS = 32  # The source is held through a pause, while the window still contains it.
_MIN_GAIN = 1e-4


class PublishedMethod:
    """One source on the grid, with a fixed number of reflections."""

    def __init__(self, method: str, setup: EstimatorSetup) -> None:
        grid = grid_directions()
        harmonics = n3d_harmonics(grid, setup.order)
        atoms = np.ascontiguousarray(harmonics.T)
        channels = harmonics.shape[1]
        self._order = setup.order
        self.top_hz = min(setup.top_hz, setup.encoding.top_hz)
        self._usable_bins = min(BINS, round(self.top_hz / BIN_HZ))
        self._angles_deg = [to_azimuth_elevation(*direction) for direction in grid.tolist()]
        self._is_ignored = np.zeros(len(grid), bool)
        for azimuth_deg, elevation_deg, radius_deg in setup.ignore:
            self._is_ignored |= (
                angle_between_deg(grid, from_azimuth_elevation(azimuth_deg, elevation_deg)) <= radius_deg
            )
        self._beams = harmonics / np.float32(channels)
        self._omni = np.eye(channels, dtype=np.float32)[0]
        self._somp = Somp(atoms)
        self._picked_atoms = self._somp.picks["atom"]
        self._atom_count = min(channels, PAPERS_ATOMS)
        self._tramp = Tramp(atoms, self._usable_bins) if method == "tramp" else None
        self._htdvv = VelocityVector(channels, self._usable_bins) if method != "tramp" else None
        self._gtvv = VelocityVector(channels, self._usable_bins) if method == "paper" else None
        self._intensity = np.zeros(3)
        self._hold_hops = 0
        self._beam = self._omni
        self.last_id = 0
        self.findings: list[Finding] = []
        self.to_room = np.eye(3)
        self._found: tuple[Source, ...] = ()

    @functools.cached_property
    def microphone(self) -> Sequence[Microphone]:
        """An ideal microphone, in an array of one."""
        boxed: Sequence[Microphone] = Microphone.array(1)
        response.set_up(boxed[0], self._order)
        return boxed

    def cue(self, cues: Cues, omni_filter: np.ndarray) -> None:
        """See Estimator."""
        cue_sources(self._found, cues)

    def known_seats(self) -> None:
        """See Estimator."""

    def last_echoes(self, source_id: int) -> tuple[()]:
        """See Estimator."""
        return ()

    def decay(self) -> Acoustics:
        """See Estimator."""
        return Acoustics()

    def acoustics(self) -> Acoustics:
        """See Estimator."""
        return Acoustics()

    def heard_source(self, source_id: int) -> None:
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
            self._found = ()
        elif pursue:
            self._found = self._describe(self._find_atoms())
        return Frame(hop.frame, hop.time_s, self._found)

    def forget(self) -> None:
        """Empty the windows."""
        for stage in (self._tramp, self._htdvv, self._gtvv):
            if stage:
                stage.sums.clear()
        self._intensity.fill(0)
        self._hold_hops = 0
        self._found = ()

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

    def _describe(self, count: int) -> tuple[Source, ...]:
        """The first pick is the source, and the others are its reflections, which are listed by strength."""
        if not count or self._is_ignored[self._picked_atoms[0]]:
            return ()
        self.last_id += not self._found
        (atom, _, direct_amplitude, fit), *echoes = self._somp.picks[:count].tolist()
        reflections = tuple(
            Reflection(
                echo_atom + 1,
                azimuth_deg=self._angles_deg[echo_atom][0],
                elevation_deg=self._angles_deg[echo_atom][1],
                delay_ms=lag * 1000 / RATE_HZ,
                gain=max(round(amplitude / direct_amplitude, 4), _MIN_GAIN),
                confidence=round(min(echo_fit, 1.0), 3),
            )
            for echo_atom, lag, amplitude, echo_fit in sorted(echoes, key=lambda pick: -pick[2])
        )
        azimuth_deg, elevation_deg = self._angles_deg[atom]
        confidence = round(min(fit, 1.0), 3)
        return (Source(self.last_id, azimuth_deg, elevation_deg, confidence, None, None, reflections, channel=1),)
