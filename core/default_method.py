"""The default method as the Analyzer sees it. The work is in `hop`."""

from typing import cast

import numpy as np
from scipy import fft

from .constants import BINS, WINDOW
from .echoes import close_echo, confidence, pursuit
from .estimator import Hop, Setting
from .fitted import network
from .frames import Frame
from .hop import Analysis, run_hop
from .input import weights
from .microphone import assembly, learning
from .numerics.records import Spectra, as_floats, wipe
from .report import ReportReader
from .room import ranging
from .sources import finder, life_cycle, roster, uncertainty, zones
from .sources.track import Track
from .stems.cues import Cues, cue_tracks


class DefaultMethod:
    """Several sources, each with its echoes and its range, and the walls."""

    def __init__(self, setting: Setting) -> None:
        self._boxed = Analysis.array(1)
        self.analysis = analysis = cast(Analysis, self._boxed[0])
        self._reader = ReportReader(analysis.report)
        self.microphone, self._roster = self._boxed["microphone"], self._boxed["roster"]
        self._omni_filter = as_floats(analysis.learner.omni_filter)
        microphone = analysis.microphone
        self.top_hz = min(
            assembly.set_up(microphone, analysis.tetrahedron, setting.order, setting.encoding), setting.top_hz
        )
        weights.set_up(analysis.weights, self.top_hz)
        finder.set_up(analysis.finder, microphone, self.top_hz)
        analysis.plausibility.is_ambisonic = setting.encoding.is_ambisonic
        analysis.plausibility.is_raw = setting.encoding.array is not None
        zones.set_up(analysis.roster.ignored, setting.ignore, microphone.flat_side)
        close_echo.set_up(analysis.close_search)
        analysis.roster.tests_steady = setting.encoding.array is not None and microphone.own_rows != 4
        analysis.roster.tests_onsets = setting.encoding.array is not None and microphone.own_rows > 4
        roster.set_up(analysis.roster, setting.order, microphone.channels, setting.max_sources)
        pursuit.set_up(analysis.pursuit, microphone)
        confidence.set_up(analysis.judge, setting.order)
        network.set_up(analysis.doubter.network, "uncertainty", uncertainty.Features)
        ranging.set_up(analysis.ranger, setting.order, microphone.flat_side, setting.mic_height_m or 0.0)
        analysis.walls.mic_height_m, analysis.walls.is_flat = analysis.ranger.mic_height_m, analysis.ranger.is_flat
        learning.set_up(analysis.learner, microphone)
        analysis.roster.last_id = setting.last_id

    @property
    def last_id(self) -> int:
        """See Estimator."""
        return int(self.analysis.roster.last_id)

    @property
    def reported_tracks(self) -> list[Track]:
        """The most prominent first."""
        all_tracks = self.analysis.roster
        tracks = (all_tracks.tracks[slot] for slot in all_tracks.ranking[: all_tracks.count])
        return [track for track in tracks if track.life.is_reported]

    def update(self, spectra: Spectra, hop: Hop) -> Frame:
        """See Estimator."""
        run_hop(self._boxed, spectra, hop.pursue, hop.least_uncertainty_deg)
        return self._reader.read(hop.frame, hop.time_s)

    def cue(self, cues: Cues, omni_filter: np.ndarray) -> None:
        """See Estimator."""
        cue_tracks(self._roster, cues)
        omni_filter[:] = self._omni_filter

    def forget(self) -> None:
        """Drop all sources. What is known of the microphone and the walls still holds."""
        life_cycle.end_all(self.analysis.roster, self.analysis.finder)
        weights.set_up(self.analysis.weights, self.top_hz)
        for band in self.analysis.plausibility.bands:
            wipe(band)

    def echogram(self, source_id: int | None) -> np.ndarray:
        """By default that of the oldest source, which unlike the most prominent does not change with every syllable."""
        if not (tracks := self.reported_tracks):
            return np.zeros(BINS)
        oldest, microphone = (
            min(tracks, key=lambda track: (track.life.id != source_id, track.life.id)),
            self.analysis.microphone,
        )
        heard, trust = np.asarray(oldest.gtvv.model[: microphone.channels]), oldest.gtvv.trust
        lags = fft.irfft(trust * (heard["re"] + 1j * heard["im"]), WINDOW)
        direct = (trust * np.sqrt(microphone.norm)).mean()
        sizes = np.sqrt((lags**2).sum(axis=0) + oldest.echoes.residual_energy)[:BINS] / (direct + 1e-9)
        sizes[0] = 1
        return sizes
