"""Which atoms are real echoes, and how sure that is.

An atom's *clarity* is a fitted function of what the pursuit measured. The room is built on that alone, and so cannot
vouch for itself. The published confidence is a fitted function of the clarity and of the room's support.
"""

import math
from collections.abc import Sequence
from typing import Annotated

from ..constants import HOP
from ..fitted import network
from ..fitted.network import Network, evaluate
from ..microphone.flatness import grazing, is_flat
from ..numerics.jit import kernel
from ..numerics.records import Record
from ..numerics.vectors import angle_rad, dot3
from .atoms import Atom, Echoes
from .clusters import eclipse_of
from .metric import Metric, segment_of

_TURNS = 4  # each atom is judged on one hop in this many
_HEARINGS = 4  # a clarity is the mean of the last few
_LEAST_DOUBT, _LEAST_SUPPORT = 1e-3, 0.01
_RINGING_SAMPLES = 8.0  # how fast the ringing of an array, its stand or a wall dies away


class Features(Record):
    """The evidence for and against an atom. Sizes are logarithms."""

    spread: float
    snr: float
    misfit: float
    phase: float
    phase_sine: float
    tilt: float
    colour: float  # the share of its energy that the tilt makes
    off_axis: float
    gain: float
    delay: float
    youth: float
    restlessness: float
    parts: float  # the cluster's gain over its leader's
    parts_off: float  # and the angle between the two
    beside_stronger: float  # in delay and direction
    beside_any: float  # in delay alone
    after: float  # the energy of all before it
    eclipse: float  # the others at its very delay
    against_strongest: float
    clutter: float
    delay_doubt: float
    rate: float
    grazing: float
    # The circumstances, which all of a source's atoms share.
    low_order: float
    noise: float
    direct_misfit: float
    staleness: float
    lag: float
    sway: float
    aliasing: float
    effective_bins: float
    treble: float
    ripple_share: float
    atoms: float
    is_flat: float


class Standing(Record):
    """What the confidence in an atom depends on."""

    clarity: float  # as log odds
    support: float  # without the clarity, which is a factor of it
    has_wall: float
    is_corner: float
    range_probability: float
    gain: float
    low_order: float
    is_flat: float


class Judge(Record):
    """The two models, and their features for the atom last described."""

    network: Network
    features: Annotated[Sequence[Features], 1]
    second_network: Network
    standing: Annotated[Sequence[Standing], 1]
    order: int


def set_up(judge: Judge, order: int) -> None:
    """Load the fitted models."""
    network.set_up(judge.network, "clarity", Features)
    network.set_up(judge.second_network, "confidence", Standing)
    judge.order, judge.features[0].low_order, judge.standing[0].low_order = order, 1 / order, 1 / order


@kernel
def _describe_neighbours(index: int, echoes: Echoes, order: int, features: Features) -> None:
    atom = echoes.atoms[index]
    shadow = crowd = eclipse = earlier = 0.0
    strongest = gain = atom.whole_gain
    for k in range(echoes.count):
        other = echoes.atoms[k]
        apart, strongest = abs(other.delay - atom.delay), max(strongest, other.gain)
        earlier += (other.leader != index and other.delay < atom.delay) * other.gain**2
        if other.leader != index and apart < 5 * _RINGING_SAMPLES:
            crowd += other.gain**2 / (1 + (apart / _RINGING_SAMPLES) ** 2)
            eclipse += eclipse_of(atom, other)
            if other.gain > atom.gain:
                alike = 0.25 * (order + 1) ** 2 * (dot3(atom.direction, other.direction) - 1)
                shadow = max(shadow, math.exp(alike - apart / _RINGING_SAMPLES) * other.gain)
    features.beside_stronger = math.log1p(3 * shadow / gain)
    features.beside_any = math.log1p(3 * math.sqrt(crowd) / gain)
    features.after = math.log1p(earlier / gain**2)
    features.eclipse = math.log1p(3 * math.sqrt(eclipse) / gain)
    features.against_strongest = math.log(gain / strongest)


@kernel
def describe(index: int, echoes: Echoes, metric: Metric, judge: Judge) -> None:
    """Fill the features of one leading atom, but for the circumstances."""
    atom, features = echoes.atoms[index], judge.features[0]
    drift, segment = atom.drift, segment_of(atom.delay)
    features.spread = math.log(atom.spread_rad + 0.01)
    features.snr = math.log(atom.snr + 1)
    features.misfit = math.log(atom.misfit + 0.02)
    features.phase, features.phase_sine = 1 - math.cos(atom.phase_rad), math.sin(atom.phase_rad)
    features.tilt = atom.tilt * math.sqrt(metric.omega_variance)
    features.colour = features.tilt**2 / (1 + features.tilt**2)
    features.off_axis = math.log(atom.off_axis_rad * (judge.order + 1) + 0.1)
    features.gain = math.log(atom.whole_gain)
    features.delay = math.log(atom.delay / HOP)
    features.youth = 1 / math.sqrt(atom.age_hops + 1)
    features.restlessness = math.log(atom.restlessness_rad + 0.002)
    features.parts = math.log(atom.whole_gain / atom.gain)
    features.parts_off = angle_rad(atom.direction, atom.whole_direction)
    features.clutter = math.log(metric.clutter[segment] / metric.noise[segment])
    features.delay_doubt = math.log(drift.delay_variance + 0.01)
    features.rate = math.log(abs(drift.rate) + 0.01)
    features.grazing, features.is_flat = grazing(metric.flatness, atom.direction), is_flat(metric.flatness)
    _describe_neighbours(index, echoes, judge.order, features)


@kernel
def describe_standing(atom: Atom, echoes: Echoes, judge: Judge) -> None:
    """After `describe`."""
    standing, features, verdict = judge.standing[0], judge.features[0], atom.verdict
    clarity = verdict.clarity + _LEAST_DOUBT
    standing.clarity = math.log(clarity / (1 + _LEAST_DOUBT - verdict.clarity))
    standing.support = math.log(verdict.support / clarity + _LEAST_SUPPORT)
    standing.has_wall, standing.is_corner = verdict.wall > 0, verdict.is_corner
    standing.range_probability = echoes.range_probability
    standing.gain, standing.is_flat = features.gain, features.is_flat


@kernel
def _chance(model: Network, features: Sequence[Record]) -> float:
    return 1 / (1 + math.exp(-evaluate(model, features)))  # type: ignore[arg-type]


@kernel
def judge_atoms(echoes: Echoes, metric: Metric, judge: Judge) -> None:
    """Move each leading atom's clarity towards the probability that it is real and still where it was heard."""
    for k in range(echoes.steps % _TURNS, echoes.count, _TURNS):
        atom, verdict = echoes.atoms[k], echoes.atoms[k].verdict
        if atom.age_hops and not atom.is_part:
            describe(k, echoes, metric, judge)
            verdict.hearings = min(verdict.hearings + 1, _HEARINGS)
            verdict.clarity += (_chance(judge.network, judge.features) - verdict.clarity) / verdict.hearings
            describe_standing(atom, echoes, judge)
            verdict.confidence = _chance(judge.second_network, judge.standing)
        else:
            verdict.hearings, verdict.clarity, verdict.confidence = 0, 0.0, 0.0
