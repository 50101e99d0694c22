"""Which atoms are reported."""

from ..constants import MAX_REFLECTIONS, METRES_A_SAMPLE
from ..numerics.jit import kernel
from .atoms import Echoes
from .fading import Fading, make_up

_SHOW, _HIDE = 0.8, 0.55  # confidences; the gap keeps a reflection from flickering
_INCUMBENT = 1.25  # so does the favour that a reported one gets over a newcomer
_DOUBT_POWER = 18  # when places are short, a sure echo goes before a louder doubtful one
_LEAST_GAIN = 0.05  # -26 dB


@kernel
def select(echoes: Echoes, fading: Fading, range_m: float) -> None:
    """Fill `echoes.shown`, and give ids to the atoms that are shown for the first time."""
    atoms = echoes.atoms
    for k in range(echoes.count):
        atom = atoms[k]
        atom.full_gain = atom.gain * make_up(fading, atom.delay)
        favour = _INCUMBENT if atom.is_shown else 1.0
        sure = atom.confidence > (_HIDE if atom.is_shown else _SHOW) and favour * atom.full_gain > _LEAST_GAIN
        spreading = 1 + atom.delay * METRES_A_SAMPLE / range_m  # undone, so that a far wall beats a double bounce
        atom.worth = atom.full_gain * spreading * atom.confidence**_DOUBT_POWER * favour if sure else 0.0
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
