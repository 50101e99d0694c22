"""What the room tells a source's echoes: which wall each came off, and how well it fits."""

from ..echoes.atoms import Echoes
from ..numerics.jit import kernel
from ..numerics.records import Rotation
from ..numerics.vectors import plus, rotate_back, store
from .belief import MAX_PLANES, heard_direction
from .ranging import Range
from .survey import Room
from .walls import is_shown, place_in


@kernel
def tell_echoes(room: Room, found: Range, echoes: Echoes, to_room: Rotation) -> None:
    """After a survey of those echoes."""
    belief, view, walls = room.belief, room.newest, room.walls
    for k in range(echoes.count):
        verdict = echoes.atoms[k].verdict
        verdict.wall, verdict.support, verdict.is_corner = 0, 0.0, False
        store(verdict.correction, (0.0, 0.0, 0.0))
    for i in range(view.count):
        verdict = echoes.atoms[view.echoes[i].atom].verdict
        verdict.support, verdict.is_corner = view.echoes[i].support, view.echoes[i].is_double
    echoes.range_probability = found.probability
    for index in range(MAX_PLANES):
        plane = belief.planes[index]
        place = place_in(walls, belief, plane) if plane.odds and plane.echo else -1
        if is_shown(walls, place):
            atom, direction = echoes.atoms[view.echoes[plane.echo - 1].atom], heard_direction(belief, plane)
            atom.verdict.wall = walls.pool[place].id
            store(atom.verdict.correction, plus(rotate_back(to_room, direction), -1.0, atom.whole_direction))
