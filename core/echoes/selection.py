"""Which atoms are reported."""

from ..constants import MAX_REFLECTIONS
from ..numerics.jit import kernel
from .atoms import Atom, Echoes
from .fading import Fading, make_up

# The confidence that it takes rises with the count of louder echoes: the more is known, the less a doubtful one adds.
_SHOW_FIRST, _SHOW_LAST, _ENOUGH_ECHOES = 0.76, 0.88, 7.0
_LEEWAY = 0.1  # for one that is reported, which keeps it from flickering
_INCUMBENT = 1.25  # so does the favour that a reported one gets over a newcomer
_DOUBT_POWER = 16  # when places are short, a sure echo goes before a louder doubtful one
_CORNER = 0.4  # and a wall goes before a louder double bounce
_LEAST_GAIN = 0.05  # -26 dB


@kernel
def _least_confidence(atom: Atom, echoes: Echoes) -> float:
    louder = 0.0
    for k in range(echoes.count):
        other = echoes.atoms[k]
        louder += other.confidence * (not other.is_part and other.whole_gain > atom.whole_gain)
    return _SHOW_FIRST + (_SHOW_LAST - _SHOW_FIRST) * min(louder / _ENOUGH_ECHOES, 1.0) - _LEEWAY * atom.is_shown


@kernel
def select(echoes: Echoes, fading: Fading) -> None:
    """Fill `echoes.shown`, and give ids to the atoms that are shown for the first time."""
    atoms = echoes.atoms
    for k in range(echoes.count):
        atom = atoms[k]
        atom.full_gain = atom.whole_gain * make_up(fading, atom.delay)
        favour = _INCUMBENT if atom.is_shown else 1.0
        sure = (
            not atom.is_part
            and favour * atom.full_gain > _LEAST_GAIN
            and atom.confidence > _least_confidence(atom, echoes)
        )
        favour *= _CORNER if atom.is_corner else 1.0
        atom.worth = atom.full_gain * atom.confidence**_DOUBT_POWER * favour if sure else 0.0
    echoes.shown_count = 0
    for k in range(echoes.count):
        atom, better = atoms[k], 0
        for j in range(echoes.count):
            better += atoms[j].worth > atom.worth or (atoms[j].worth == atom.worth and j < k)
        atom.is_shown = atom.worth > 0 and better < MAX_REFLECTIONS
        if atom.is_shown:
            if not atom.id:
                atom.id = echoes.last_id = echoes.last_id + 1
            at = echoes.shown_count
            while at and atoms[echoes.shown[at - 1]].full_gain < atom.full_gain:
                echoes.shown[at] = echoes.shown[at - 1]
                at -= 1
            echoes.shown[at] = k
            echoes.shown_count += 1
