"""Groups the atoms of one reflection into a cluster.

A wall filters and spreads its echo, so the pursuit fits it with several atoms.
"""

import math

from ..numerics.jit import kernel
from ..numerics.records import replace, wipe
from ..numerics.vectors import dot3, plus, scaled, store, unit
from .atoms import MAX_ATOMS, Atom, Echoes
from .metric import Metric

_REPORTED_FAVOUR = 1.3  # A reported atom is favoured as the leader, so that its reflection's delay does not jump.
_CLUSTER_SAMPLES = 6.0  # This is 0.4 ms.
_CLUSTER_RAD = 1.3  # Divided by the order plus one, this is half of a main lobe.
_PULSE_SAMPLES = 2.0  # This is about the width of a pulse.


@kernel
def masking_energy(atom: Atom, other: Atom) -> float:
    """Return the energy that `other` has at the delay of `atom`, whatever their directions."""
    return other.gain**2 / (1 + ((other.delay_samples - atom.delay_samples) / _PULSE_SAMPLES) ** 4)


@kernel
def overlap(a: Atom, b: Atom, metric: Metric) -> float:
    """Return the inner product of two atoms' pulses, taking the band to be Gaussian."""
    apart = a.delay_samples - b.delay_samples
    spread = metric.omega_variance
    turned_rad = a.phase_rad - b.phase_rad - metric.mean_omega * apart
    even = 1 + a.tilt * b.tilt * spread * (1 - spread * apart * apart)
    odd = (a.tilt + b.tilt) * spread * apart
    return (
        a.gain
        * b.gain
        * (even * math.cos(turned_rad) + odd * math.sin(turned_rad))
        * math.exp(-0.5 * spread * apart * apart)
    )


@kernel
def _sum_cluster(leader: int, echoes: Echoes, metric: Metric) -> None:
    """Give a leader its cluster's gain, and the mean direction and delay, weighted by what each atom adds to the
    energy.
    """
    leading_atom = echoes.atoms[leader]
    energy = 0.0
    centre = scaled(1e-9, leading_atom.direction)
    weight = 1e-9
    lag_sum = 0.0
    for i in range(echoes.count):
        if echoes.atoms[i].leader == leader:
            share = 0.0
            for j in range(echoes.count):
                if echoes.atoms[j].leader == leader:
                    share += overlap(echoes.atoms[i], echoes.atoms[j], metric)
            energy = energy + share
            share = max(share, 0.0)
            centre = plus(centre, share, echoes.atoms[i].direction)
            weight = weight + share
            lag_sum = lag_sum + share * (echoes.atoms[i].delay_samples - leading_atom.delay_samples)
    leading_atom.cluster_gain = math.sqrt(max(energy, 0.25 * leading_atom.gain**2))
    leading_atom.cluster_lag_samples = lag_sum / weight
    store(leading_atom.cluster_direction, unit(centre))


@kernel
def gather_clusters(echoes: Echoes, order: int, metric: Metric) -> None:
    """Give each atom its `leader`, and each leader its cluster's gain, direction, lag and best verdict."""
    atoms = echoes.atoms
    near_cosine = math.cos(_CLUSTER_RAD / (order + 1))
    for k in range(echoes.count):
        atoms[k].leader = MAX_ATOMS
    while True:
        first = -1
        best = 0.0
        for k in range(echoes.count):
            claim = atoms[k].gain * (_REPORTED_FAVOUR if atoms[k].verdict.is_reported else 1.0)
            if atoms[k].leader == MAX_ATOMS and claim >= best:
                first = k
                best = claim
        if first < 0:
            return
        leader = atoms[first]
        for k in range(echoes.count):
            atom = atoms[k]
            is_near = abs(atom.delay_samples - leader.delay_samples) < _CLUSTER_SAMPLES
            if k == first or (
                is_near and atom.leader == MAX_ATOMS and dot3(atom.direction, leader.direction) > near_cosine
            ):
                atom.leader = first
                atom.is_part = k != first
                if atom.verdict.clarity > leader.verdict.clarity:
                    replace(leader.verdict, atom.verdict)
                    wipe(atom.verdict)
        _sum_cluster(first, echoes, metric)
