"""An atom is one plane-wave echo in the model of a source's GTVV."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ..constants import MAX_REFLECTIONS
from ..numerics.records import Lags, Record, Vector

MAX_EXPECTED = 6
MAX_ATOMS = 28  # more than are reported, because weak echoes that go unmodelled disturb the strong
MOST_GAIN = 4.0  # a louder atom is no echo


class Drift(Record):
    """A Kalman filter on an atom's delay, in samples and hops."""

    rate: float
    shift: float  # of the delay, not yet made
    delay_variance: float
    covariance: float
    rate_variance: float


class Verdict(Record):
    """What is made of an echo. It stays with the echo, whichever of its atoms leads."""

    clarity: float  # the probability that it is real, by the sound alone
    hearings: int  # that the clarity rests on
    support: float  # how much likelier the room makes it than clutter
    is_corner: bool  # it has met two walls
    wall: int  # the id of the one wall that it has met, or 0
    correction: Vector  # from the direction that it is heard in to the one that this wall gives
    confidence: float  # by the sound and the room
    id: int  # 0 until it is first reported
    is_shown: bool


class Atom(Record):
    """gain (1 + tilt (omega - pivot)) a(direction) exp(j (phase - omega delay)), and how well that is known."""

    direction: Vector
    delay: float  # in samples
    gain: float  # as the GTVV shows it
    phase_rad: float  # walls shift it
    tilt: float  # walls and the source's pattern colour it
    snr: float  # amplitude over the noise at negative lags
    spread_rad: float  # the standard error of the direction
    misfit: float  # what is left at its delay, over its own energy
    off_axis_rad: float  # from the direct sound
    visible: float  # the share of its norm that the beam does not hide
    restlessness_rad: float  # how far its direction has lately moved in a hop
    drift: Drift
    age_hops: int
    leader: int  # the strongest atom of its cluster
    is_part: bool  # of a cluster that another leads
    whole_direction: Vector  # with its parts
    whole_lag: float  # from its own delay to their mean
    whole_gain: float  # the root mean square over the band
    full_gain: float  # with what the window misses
    worth: float  # its claim to be reported
    verdict: Verdict


class Expected(Record):
    """The echo of a known wall, which no atom has yet."""

    direction: Vector
    delay: float  # in samples


class CloseEcho(Record):
    """The best guess so far at an echo too early to be an atom. It is in the model only if `is_found`."""

    is_found: bool
    direction: Vector
    source: Vector  # the direct sound that goes with it
    gain: float
    delay: float  # in samples
    delay_index: int
    misfit: float
    step_rad: float
    turns: int


class Echoes(Record):
    """The atoms of one source."""

    atoms: Annotated[Sequence[Atom], MAX_ATOMS]
    count: int
    pivot: float  # the middle of the source's band, in radians a sample
    close: CloseEcho
    expected: Annotated[Sequence[Expected], MAX_EXPECTED]
    expected_count: int
    range_probability: float  # which is how far the room's support holds
    shown: Annotated[np.ndarray, "i8", MAX_REFLECTIONS]  # the atoms to report, the strongest first
    shown_count: int
    last_id: int
    steps: int
    unheeded_hops: int  # since a frame last measured the delays
    mean_square_rate: float  # of the delays: 0 for a loudspeaker
    noise_rad: float  # what the weak echoes add to the error of the direct sound's direction
    residual_energy: Lags


class Stroke(Record):
    """An atom of a Sketch."""

    direction: Vector
    delay: float
    gain: float
    phase_rad: float
    tilt: float  # left at 0: an atom's is fitted above the bass, where a voice is loudest


class Sketch(Record):
    """As much of Echoes as it takes to synthesise them, in an eighth of the memory."""

    atoms: Annotated[Sequence[Stroke], MAX_ATOMS]
    count: int
    pivot: float
    close: CloseEcho
