"""One source's generalised velocity vector, and what is left of it once the direct sound and known echoes are out.

With H the source's response and w the beam, the cross-spectra give v = H / (w^T H). The model of H is the direct
sound d plus the echoes M, so v (1 + w^T M) - M should be d, which is smooth. What is not smooth is the residual.
Multiplying by the modelled denominator removes the cross terms of the paper's series.
"""

import numpy as np

from .. import fourier
from ..constants import BINS, WINDOW
from ..encoding import channel_orders
from .array_gains import ArrayGains
from .atoms import MAX_ATOMS
from .bands import KNOTS
from .beam import Beam, Heard
from .cross_spectra import accumulate
from .omni_phase import turn_omni
from .residual import find_residual, synthesise


class Workspace:
    """What is needed only while one source is being updated. All share it, so that it stays in the cache."""

    def __init__(self, order: int) -> None:
        channels = (order + 1) ** 2
        self.residual = fourier.new_spectra(channels)
        self.scratch = fourier.new_scratch(channels)
        self.lags = self.residual.reshape(channels, WINDOW)  # free again once the transform has read it
        self.rows = np.zeros((4, BINS), np.float32)
        self.harmonics = np.zeros((MAX_ATOMS, channels), np.float32)
        self.phasors = np.zeros((2, MAX_ATOMS, BINS), np.float32)


class VelocityVector:
    """Weighted cross-spectra with the beam, which fade exponentially and so neither drift nor need stored frames.

    v is normalised by the present beam, so frames gathered under an earlier one stay valid.
    """

    def __init__(self, order: int, workspace: Workspace) -> None:
        channels = (order + 1) ** 2
        self.lags = workspace.lags  # the residual, filtered by W D, until another source is explained
        self.trust = np.zeros(BINS, np.float32)  # W
        self.direct = np.zeros((2, channels, KNOTS), np.float32)  # d
        self.support = np.zeros(KNOTS, np.float32)  # the trust that each knot of `direct` rests on
        self.pull = np.zeros(channels, np.float32)  # lag 0: of the frame after `add`, of the GTVV after `explain`
        self.curvature = 0.0  # of the beam pattern that `pull` was gathered with
        self.cross_term_share = 0.0  # how much of an echo's part along the beam its cross terms reveal
        self.direct_misfit = 0.0  # the share of `direct` that is no plane wave
        self._cross, self._echoes = fourier.new_spectra(channels), fourier.new_spectra(channels)
        self._leak = np.zeros((2, BINS), np.float32)  # w^T M
        self._echo_power = np.zeros(BINS, np.float32)  # of the part of M that the beam does not take
        self._space = workspace

    def clear(self) -> None:
        """Start on a new source."""
        for array in (self._cross, self._echoes, self._leak, self._echo_power, self.trust):
            array.fill(0)
        self.direct_misfit = 1.0

    def add(self, heard: Heard, beam: Beam, weight: np.ndarray, keep: float) -> tuple[float, float, float]:
        """Fade the sums by `keep` and add a frame.

        Returns the frame's bins' worth of direct sound, its match with the known echoes, and the match expected.
        """
        frame = heard.spectra, heard.inverse_power, heard.gains, heard.channels, beam.reference, beam.share, weight
        state = self._echoes, self._leak, self._echo_power, self._cross, self._space.rows, self.pull
        mass, self.curvature, match, expected = accumulate(*frame, keep, *state)
        return mass, match, expected

    def explain(self, atoms: np.ndarray, beam: Beam, array: ArrayGains) -> None:
        """Take the direct sound and `atoms` out of the GTVV, and leave the rest in `lags`."""
        synthesise(atoms, array.gains, self._space.harmonics, self._space.phasors, self._echoes)
        given = self._cross, self._echoes, beam.harmonics, array.gains, array.channels, self._space.rows
        results = self._leak, self._echo_power, self.trust, self.support, self.direct, self._space.residual, self.pull
        self.curvature, self.cross_term_share, self.direct_misfit = find_residual(*given, *results)
        fourier.inverse(self._space.residual, self._space.scratch, self.lags)

    def realign(self, step_rad: np.ndarray) -> None:
        """Make the sums what they would be had the omni channel always been turned this much further."""
        turn_omni(self._cross, step_rad)

    def echogram(self, array: ArrayGains, residual_energy: np.ndarray) -> np.ndarray:
        """The size of the echoes and the residual together at each positive lag, against the direct sound's."""
        gains = array.gains[channel_orders(len(array.gains) - 1)]
        lags = np.zeros_like(self.lags)
        fourier.inverse(self.trust * gains * self._echoes, self._space.scratch, lags)
        direct = np.linalg.norm((self.trust * gains**2).mean(axis=1))
        sizes = np.sqrt((lags**2).sum(axis=0) + residual_energy)[:BINS] / (direct + 1e-9)
        sizes[0] = 1
        return sizes
