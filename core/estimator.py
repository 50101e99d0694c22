"""What the Analyzer asks of a method."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from .descriptions.places import Cone, DeclaredSeat
from .diagnostics.finding import Finding
from .frames import Frame, Reflection
from .microphone.encoding import Encoding
from .numerics.records import Spectra
from .room.acoustics import Acoustics

if TYPE_CHECKING:
    from .microphone.response import Microphone


@dataclass(frozen=True)
class EstimatorSetup:
    """What a method is told at its start."""

    order: int
    encoding: Encoding
    top_hz: float  # The input holds nothing above this.
    max_sources: int = 4
    mic_height_m: float | None = None
    size: float = 1.0  # The size of the array in `encoding`, over the size that the user gave.
    ignore: tuple[Cone, ...] = ()
    seats: tuple[DeclaredSeat, ...] = ()
    is_brief: bool = False  # Whether it is dropped within seconds, so that its memory need not be fixed at the start.


class Hop(NamedTuple):
    """What a method is told with each window."""

    frame: int
    time_s: float
    pursue: bool = True  # Without a pursuit, the reflections may be those of an earlier hop.
    least_uncertainty_deg: float = 0.0
    is_spoilt: bool = False  # Whether a failing capsule has spoilt the window.
    loudspeaker_power: np.ndarray | None = None  # What remains of the device's own loudspeaker, in each bin.


class KnownSeat(NamedTuple):
    """A seat that has been reported or declared, silent or not. The fields are those of a Source."""

    id: int | None
    name: str | None
    azimuth_deg: float
    elevation_deg: float
    distance_m: float | None
    channel: int | None
    steady: bool
    voice: bool


class HeardSource(NamedTuple):
    """What the analysis knows of one source, in the channels of its `encoding`."""

    encoding: Encoding
    top_hz: float
    direction: np.ndarray
    cross: np.ndarray  # The correlation with its onsets, as complex (channels, BINS), or zeros if too few.
    beamed: np.ndarray  # What the source's beam makes of that, as (BINS,).
    echoes: tuple[Reflection, ...]


class Estimator(Protocol):
    """Turns one hop's N3D spectra into sources."""

    def take_over(self, earlier: Any) -> None:
        """Go on from an estimator of the same method, which had another model of the microphone."""

    @property
    def findings(self) -> list[Finding]:
        """What the sound says against the settings."""

    @property
    def to_room(self) -> np.ndarray:
        """The 3 x 3 rotation from the frame of the analysis to that of its results."""

    def known_seats(self) -> list[KnownSeat] | None:
        """Return the seats that it remembers, or None if it keeps no seats."""

    def last_echoes(self, source_id: int) -> tuple[Reflection, ...]:
        """Return a remembered source's reflections as they were when it was last heard."""

    def decay(self) -> Acoustics:
        """Return the room's decay alone, which is quick enough to do between two hops."""

    def acoustics(self) -> Acoustics:
        """Return the room's decay and each known source's clarity, from all that it has heard."""

    def heard_source(self, source_id: int) -> HeardSource | None:
        """Return what a source's response can be built from, or None if the source is no longer remembered."""

    @property
    def top_hz(self) -> float:
        """The end of the band that it analyses."""

    @property
    def microphone(self) -> "Sequence[Microphone]":
        """Its model of the microphone, in an array of one."""

    def update(self, spectra: Spectra, hop: Hop) -> Frame:
        """Take in a hop."""

    def cue(self, cues: Any, omni_filter: np.ndarray) -> None:
        """Describe the last hop's sources for the stems, and copy out the filter that the omni channel gets."""

    def forget(self) -> None:
        """End all sources, as after a long break in the signal."""

    def echogram(self, source_id: int | None) -> np.ndarray:
        """The size of a source's GTVV, or else the oldest's, at each sample of delay, relative to the direct sound."""
