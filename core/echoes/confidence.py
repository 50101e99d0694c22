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
from .clusters import masking_energy
from .metric import Metric, segment_of

_JUDGING_INTERVAL_HOPS = 4  # Each atom is judged on one hop in this many.
_AVERAGED_JUDGEMENTS = 4  # A clarity is the mean of about this many judgements.
_MIN_DOUBT = 1e-3
_MIN_SUPPORT = 0.01
_RINGING_SAMPLES = 8.0  # The ringing of an array, its stand or a wall dies away in about this time.


class Features(Record):
    """The evidence for and against an atom. Sizes are logarithms. The names are keys in `fitted/clarity.json`."""

    spread: float
    snr: float
    misfit: float
    phase: float
    phase_sine: float
    tilt: float
    colour: float  # The share of the atom's energy that its tilt makes.
    off_axis: float
    gain: float
    delay: float
    youth: float
    restlessness: float
    parts: float  # The cluster's gain over its leader's.
    parts_off: float  # The angle between the cluster and its leader.
    beside_stronger: float  # How much a stronger atom, close in delay and direction, overshadows it.
    beside_any: float  # How loud the atoms at nearby delays are, from any direction.
    after: float  # The energy of all earlier atoms, over its own.
    eclipse: float  # How loud the other atoms are at its own delay.
    against_strongest: float
    clutter: float
    delay_doubt: float
    rate: float
    grazing: float
    # The remaining features describe the source, and are the same for all its atoms.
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
    """The inputs of the confidence model. The names are keys in `fitted/confidence.json`."""

    clarity: float  # This is in log odds.
    support: float  # The room's support, divided by the clarity that is a factor of it.
    has_wall: float
    is_corner: float
    range_probability: float
    gain: float
    low_order: float
    is_flat: float


class Judge(Record):
    """The clarity and confidence models, and their inputs for the atom that was described last."""

    clarity_network: Network
    features: Annotated[Sequence[Features], 1]
    confidence_network: Network
    standing: Annotated[Sequence[Standing], 1]
    order: int


def set_up(judge: Judge, order: int) -> None:
    """Load the fitted models."""
    network.set_up(judge.clarity_network, "clarity", Features.dtype.names or ())
    network.set_up(judge.confidence_network, "confidence", Standing.dtype.names or ())
    judge.order = order
    judge.features[0].low_order = 1 / order
    judge.standing[0].low_order = 1 / order


@kernel
def _describe_neighbours(index: int, echoes: Echoes, order: int, features: Features) -> None:
    """Fill the features that compare atom `index` with the atoms outside its cluster."""
    atom = echoes.atoms[index]
    shadow = 0.0
    crowd = 0.0
    eclipse = 0.0
    earlier = 0.0
    strongest = atom.cluster_gain
    gain = strongest
    for k in range(echoes.count):
        other = echoes.atoms[k]
        apart = abs(other.delay_samples - atom.delay_samples)
        strongest = max(strongest, other.gain)
        earlier += (other.leader != index and other.delay_samples < atom.delay_samples) * other.gain**2
        if other.leader != index and apart < 5 * _RINGING_SAMPLES:
            crowd += other.gain**2 / (1 + (apart / _RINGING_SAMPLES) ** 2)
            eclipse += masking_energy(atom, other)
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
    """Fill the features of leading atom `index`, except those that describe the source."""
    atom = echoes.atoms[index]
    features = judge.features[0]
    drift = atom.drift
    segment = segment_of(atom.delay_samples)
    features.spread = math.log(atom.spread_rad + 0.01)
    features.snr = math.log(atom.snr + 1)
    features.misfit = math.log(atom.misfit + 0.02)
    features.phase = 1 - math.cos(atom.phase_rad)
    features.phase_sine = math.sin(atom.phase_rad)
    features.tilt = atom.tilt * math.sqrt(metric.omega_variance)
    features.colour = features.tilt**2 / (1 + features.tilt**2)
    features.off_axis = math.log(atom.off_axis_rad * (judge.order + 1) + 0.1)
    features.gain = math.log(atom.cluster_gain)
    features.delay = math.log(atom.delay_samples / HOP)
    features.youth = 1 / math.sqrt(atom.age_hops + 1)
    features.restlessness = math.log(atom.jitter_rad + 0.002)
    features.parts = math.log(atom.cluster_gain / atom.gain)
    features.parts_off = angle_rad(atom.direction, atom.cluster_direction)
    features.clutter = math.log(metric.clutter[segment] / metric.noise[segment])
    features.delay_doubt = math.log(drift.delay_variance + 0.01)
    features.rate = math.log(abs(drift.rate) + 0.01)
    features.grazing = grazing(metric.flatness, atom.direction)
    features.is_flat = is_flat(metric.flatness)
    _describe_neighbours(index, echoes, judge.order, features)


@kernel
def describe_standing(atom: Atom, echoes: Echoes, judge: Judge) -> None:
    """Fill the inputs of the confidence model. Call it after `describe` for the same atom."""
    standing = judge.standing[0]
    features = judge.features[0]
    verdict = atom.verdict
    clarity = verdict.clarity + _MIN_DOUBT
    standing.clarity = math.log(clarity / (1 + _MIN_DOUBT - verdict.clarity))
    standing.support = math.log(verdict.support / clarity + _MIN_SUPPORT)
    standing.has_wall = verdict.wall_id > 0
    standing.is_corner = verdict.is_double_bounce
    standing.range_probability = echoes.range_probability
    standing.gain = features.gain
    standing.is_flat = features.is_flat


@kernel
def _probability(model: Network, features: Sequence[Record]) -> float:
    return 1 / (1 + math.exp(-evaluate(model, features)))  # type: ignore[arg-type]


@kernel
def judge_atoms(echoes: Echoes, metric: Metric, judge: Judge) -> None:
    """Move each leading atom's clarity towards the probability that it is real and still where it was heard."""
    for k in range(echoes.steps % _JUDGING_INTERVAL_HOPS, echoes.count, _JUDGING_INTERVAL_HOPS):
        atom = echoes.atoms[k]
        verdict = echoes.atoms[k].verdict
        if atom.age_hops and not atom.is_part:
            describe(k, echoes, metric, judge)
            verdict.judgement_count = min(verdict.judgement_count + 1, _AVERAGED_JUDGEMENTS)
            verdict.clarity += (
                _probability(judge.clarity_network, judge.features) - verdict.clarity
            ) / verdict.judgement_count
            describe_standing(atom, echoes, judge)
            verdict.confidence = _probability(judge.confidence_network, judge.standing)
        else:
            verdict.judgement_count = 0
            verdict.clarity = 0.0
            verdict.confidence = 0.0
