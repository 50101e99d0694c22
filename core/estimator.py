"""What the Analyzer asks of a method."""

from typing import Protocol

import numpy as np

from .frames import Source, Wall


class Estimator(Protocol):
    """Turns one hop's N3D spectra into sources."""

    @property
    def walls(self) -> tuple[Wall, ...]:
        """The reflecting planes found so far."""

    def update(self, spectra: np.ndarray, pursue: bool) -> tuple[Source, ...]:
        """Take in a hop. Without `pursue`, the reflections may be those of an earlier hop."""

    def forget(self) -> None:
        """Drop all sources, as after a long break in the signal."""

    def echogram(self) -> np.ndarray:
        """The size of the oldest source's GTVV at each sample of delay, relative to the direct sound."""
