"""What the room tells a source's echoes: which wall each came off, how well it fits, and where each should be."""

from ..constants import METRES_A_SAMPLE
from ..echoes.atoms import MAX_EXPECTED, Echoes
from ..numerics.jit import kernel
from ..numerics.records import Rotation
from ..numerics.vectors import plus, rotate_back, store
from .belief import MAX_PLANES, heard_image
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
    echoes.expected_count, echoes.range_probability = 0, found.probability
    for index in range(MAX_PLANES):
        plane = belief.planes[index]
        place = place_in(walls, belief, plane) if plane.odds else -1
        if not is_shown(walls, place):
            continue
        direction, detour_m = heard_image(belief, plane)
        direction = rotate_back(to_room, direction)
        if plane.echo:
            atom = echoes.atoms[view.echoes[plane.echo - 1].atom]
            atom.verdict.wall = walls.pool[place].id
            store(atom.verdict.correction, plus(direction, -1.0, atom.whole_direction))
        elif found.is_sure and echoes.expected_count < MAX_EXPECTED:
            expected, echoes.expected_count = echoes.expected[echoes.expected_count], echoes.expected_count + 1
            store(expected.direction, direction)
            expected.delay = detour_m / METRES_A_SAMPLE
