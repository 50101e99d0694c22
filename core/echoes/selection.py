"""Chooses the atoms that are reported as reflections."""

from ..constants import MAX_REFLECTIONS
from ..microphone.flatness import Flatness, fold
from ..numerics.jit import kernel
from ..numerics.vectors import Triple, plus
from .atoms import MAX_GAIN, Atom, Echoes
from .fading import Fading, make_up_gain

_MIN_CONFIDENCE = 0.8
_CONFIDENCE_HYSTERESIS = (
    0.1  # An atom that is already reported may fall this far below, which keeps it from flickering.
)
_REPORTED_FAVOUR = 1.25  # For the same reason, a reported atom counts as this much louder than a new one.
_WALL_PRIORITY = 100.0  # When there are too many echoes, those of known walls go before all others.
_MIN_GAIN = 0.05  # This is -26 dB.


@kernel
def reported_direction(atom: Atom, flatness: Flatness) -> Triple:
    """Return an echo's direction, corrected by its wall.

    The wall is known better, from the delays of all its echoes.
    """
    return fold(flatness, plus(atom.cluster_direction, 1.0, atom.verdict.correction))


@kernel
def _priority(atom: Atom) -> float:
    verdict = atom.verdict
    loudness = atom.restored_gain * (_REPORTED_FAVOUR if verdict.is_reported else 1.0)
    is_likely = verdict.confidence > _MIN_CONFIDENCE - _CONFIDENCE_HYSTERESIS * verdict.is_reported
    if atom.is_part or loudness <= _MIN_GAIN or atom.restored_gain > MAX_GAIN or not is_likely:
        return 0.0
    return loudness * (_WALL_PRIORITY if verdict.wall_id else verdict.confidence)


@kernel
def select(echoes: Echoes, fading: Fading) -> None:
    """Fill `echoes.reported`, and give ids to the atoms that are reported for the first time."""
    atoms = echoes.atoms
    for k in range(echoes.count):
        atoms[k].restored_gain = atoms[k].cluster_gain * make_up_gain(fading, atoms[k].delay_samples)
        atoms[k].priority = _priority(atoms[k])
    echoes.reported_count = 0
    for k in range(echoes.count):
        atom = atoms[k]
        better = 0
        for j in range(echoes.count):
            better += atoms[j].priority > atom.priority or (atoms[j].priority == atom.priority and j < k)
        atom.verdict.is_reported = atom.priority > 0 and better < MAX_REFLECTIONS
        if atom.verdict.is_reported:
            if not atom.verdict.id:
                echoes.last_id = echoes.last_id + 1
                atom.verdict.id = echoes.last_id
            at = echoes.reported_count
            while at and atoms[echoes.reported[at - 1]].restored_gain < atom.restored_gain:
                echoes.reported[at] = echoes.reported[at - 1]
                at -= 1
            echoes.reported[at] = k
            echoes.reported_count += 1
