"""Which atoms are reported."""

from ..constants import MAX_REFLECTIONS
from ..microphone.flatness import Flatness, fold
from ..numerics.jit import kernel
from ..numerics.vectors import Triple, plus
from .atoms import MOST_GAIN, Atom, Echoes
from .fading import Fading, make_up

_LEAST_CONFIDENCE = 0.8
_LEEWAY = 0.1  # for one that is reported, which keeps it from flickering
_INCUMBENT = 1.25  # so does the favour that a reported one gets over a newcomer
_WALL = 100.0  # when places are short, a known wall's echo goes before all
_LEAST_GAIN = 0.05  # -26 dB


@kernel
def reported_direction(atom: Atom, flatness: Flatness) -> Triple:
    """A wall gives it better than the sound does, by the delays of all that have met it."""
    return fold(flatness, plus(atom.whole_direction, 1.0, atom.verdict.correction))


@kernel
def _worth(atom: Atom) -> float:
    verdict = atom.verdict
    loudness = atom.full_gain * (_INCUMBENT if verdict.is_shown else 1.0)
    is_likely = verdict.confidence > _LEAST_CONFIDENCE - _LEEWAY * verdict.is_shown
    if atom.is_part or loudness <= _LEAST_GAIN or atom.full_gain > MOST_GAIN or not is_likely:
        return 0.0
    return loudness * (_WALL if verdict.wall else verdict.confidence)


@kernel
def select(echoes: Echoes, fading: Fading) -> None:
    """Fill `echoes.shown`, and give ids to the atoms that are shown for the first time."""
    atoms = echoes.atoms
    for k in range(echoes.count):
        atoms[k].full_gain = atoms[k].whole_gain * make_up(fading, atoms[k].delay)
        atoms[k].worth = _worth(atoms[k])
    echoes.shown_count = 0
    for k in range(echoes.count):
        atom, better = atoms[k], 0
        for j in range(echoes.count):
            better += atoms[j].worth > atom.worth or (atoms[j].worth == atom.worth and j < k)
        atom.verdict.is_shown = atom.worth > 0 and better < MAX_REFLECTIONS
        if atom.verdict.is_shown:
            if not atom.verdict.id:
                atom.verdict.id = echoes.last_id = echoes.last_id + 1
            at = echoes.shown_count
            while at and atoms[echoes.shown[at - 1]].full_gain < atom.full_gain:
                echoes.shown[at] = echoes.shown[at - 1]
                at -= 1
            echoes.shown[at] = k
            echoes.shown_count += 1
