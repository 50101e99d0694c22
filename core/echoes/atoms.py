"""The records that hold a source's echoes. An atom is one plane-wave echo in the model of the source's GTVV."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ..constants import MAX_REFLECTIONS
from ..numerics.records import Lags, Record, Vector

MAX_EXPECTED = 6
# More atoms are fitted than are reported, because weak echoes that go unmodelled disturb the strong ones.
MAX_ATOMS = 28
MAX_GAIN = 4.0  # An atom that is louder than this, against the direct sound, cannot be an echo.


class DelayFilter(Record):
    """The state of the Kalman filter that follows an atom's delay. Delays are in samples and times in hops."""

    rate: float  # The change of the delay, in samples a hop.
    shift: float  # The change that has been estimated, but not yet applied to the atom.
    delay_variance: float
    covariance: float
    rate_variance: float


class EchoVerdict(Record):
    """How likely an echo is to be real, and which wall it came off.

    It belongs to the echo as a whole, and passes to whichever of the echo's atoms leads the cluster.
    """

    clarity: float  # The probability that the echo is real, judged by the sound alone.
    judgement_count: int  # The number of judgements that `clarity` is the mean of.
    support: float  # How many times likelier the room's walls make this echo than clutter.
    is_double_bounce: bool  # Whether the echo has bounced off two walls.
    wall_id: int  # The id of the single wall that it bounced off, or 0.
    correction: Vector  # Added to the measured direction, this gives the direction that the wall predicts.
    confidence: float  # The probability that the echo is real, judged by the sound and the room.
    id: int  # This is 0 until the echo is first reported.
    is_reported: bool


class Atom(Record):
    """One plane-wave echo, and how well it is known.

    Its spectrum is gain (1 + tilt (omega - pivot)) a(direction) exp(j (phase - omega delay)), where omega is in radians
    a sample and a is the array's response to a plane wave.
    """

    direction: Vector
    delay_samples: float
    gain: float  # Against the direct sound, as the GTVV shows it.
    phase_rad: float  # Walls shift an echo's phase.
    tilt: float  # The slope of its spectrum: walls and the source's directivity colour an echo.
    snr: float  # Its amplitude over that of the noise at negative lags.
    spread_rad: float  # The standard error of the direction.
    misfit: float  # The residual's energy at its delay, over its own energy.
    off_axis_rad: float  # The angle between it and the direct sound.
    visible_share: float  # The share of its norm that the reference beam does not hide.
    jitter_rad: float  # How far its direction has lately moved in a hop.
    drift: DelayFilter
    age_hops: int
    leader: int  # The index of the strongest atom of its cluster.
    is_part: bool  # Whether it belongs to a cluster that another atom leads.
    cluster_direction: Vector  # The mean direction of the cluster that it leads.
    cluster_lag_samples: float  # The cluster's mean delay, less its own.
    cluster_gain: float  # The cluster's gain, as a root mean square over the band.
    restored_gain: float  # The cluster's gain, with what the analysis window misses restored.
    priority: float  # Atoms with a higher priority are reported first. At 0, it is not reported.
    verdict: EchoVerdict


class ExpectedEcho(Record):
    """An echo that a known wall should give, and that no atom models yet."""

    direction: Vector
    delay_samples: float


class CloseEcho(Record):
    """The best estimate so far of an echo that is too early to be an atom. It is modelled only if `is_found`."""

    is_found: bool
    direction: Vector
    source_direction: Vector  # The direction of the direct sound that goes with this echo.
    gain: float
    delay_samples: float
    delay_index: int
    misfit: float
    step_rad: float
    search_steps: int  # The number of search steps so far.


class Echoes(Record):
    """The atoms of one source."""

    atoms: Annotated[Sequence[Atom], MAX_ATOMS]
    count: int
    pivot_omega: float  # The middle of the source's band, in radians a sample. Each atom's tilt turns about it.
    close: CloseEcho
    expected: Annotated[Sequence[ExpectedEcho], MAX_EXPECTED]
    expected_count: int
    range_probability: float  # The probability of the source's range, on which the room's support depends.
    reported: Annotated[np.ndarray, "i8", MAX_REFLECTIONS]  # Indices of the atoms to report, strongest first.
    reported_count: int
    last_id: int
    steps: int  # The number of rounds of the pursuit so far.
    unmeasured_hops: int  # Hops since a frame last measured the delays.
    mean_square_rate: float  # Of the change of the delays, in samples a hop. It is 0 for a loudspeaker.
    noise_rad: float  # The error that weak echoes add to the direction of the direct sound.
    residual_energy: Lags


class CompactAtom(Record):
    """The fields of an atom that are needed to synthesise it."""

    direction: Vector
    delay_samples: float
    gain: float
    phase_rad: float
    tilt: float  # This stays 0: an atom's tilt is fitted above the bass, and a voice is loudest in the bass.


class CompactEchoes(Record):
    """The fields of `Echoes` that are needed to synthesise them, in an eighth of the memory."""

    atoms: Annotated[Sequence[CompactAtom], MAX_ATOMS]
    count: int
    pivot_omega: float
    close: CloseEcho
