"""Scratch memory for the update of one source. All sources share it, so that it stays in the cache."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ..constants import MAX_HARMONICS
from ..numerics.bands import BandScratch, BandSpectrum, ByBand, Knots
from ..numerics.fourier import Transform
from ..numerics.records import Bins, Record, Spectra, Spectrum
from .atoms import MAX_ATOMS
from .gtvv import LagZero
from .ripple import RippleScratch

_WAVES = MAX_ATOMS + 1  # There is one more for the close echo.


class Workspace(Record):
    """After `find_residual`, `transform.signals` holds the residual at each lag."""

    lag_zero: LagZero
    residual: Spectra
    field: Spectra
    transform: Transform
    harmonics: Annotated[np.ndarray, "f4", _WAVES, MAX_HARMONICS]  # There is a row for each atom.
    phasors: Annotated[Sequence[Spectrum], _WAVES]
    pair: Annotated[Sequence[Spectrum], 2]  # These are beams on two atoms.
    pair_gains: Annotated[np.ndarray, "f4", MAX_HARMONICS, 2]  # Their gains for each row of a field.
    scale: Bins  # Each bin's ownership over its power, in this frame.
    scaled_reference: Spectrum
    probe: Spectrum  # The signal that is passed to `correlate`.
    beamed: Spectrum  # w^H cross
    ratio: Spectrum  # (1 + w^H M) / (w^H cross)
    cross_terms: Spectrum
    smoothed: Bins
    knots: Knots
    bin_counts: Bins
    frame_bins: float
    band_errors: Annotated[Sequence[BandSpectrum], MAX_HARMONICS]  # The sums of W (d - a).
    band_weights: ByBand
    bands: BandScratch
    ripple: RippleScratch
