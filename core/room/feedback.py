"""Passes the room's findings back to a source's echoes: which wall each came off, and which echoes are missing."""

from ..constants import METRES_PER_SAMPLE
from ..echoes.atoms import MAX_EXPECTED, Echoes
from ..numerics.jit import kernel
from ..numerics.records import Rotation
from ..numerics.vectors import plus, rotate_back, store
from .belief import MAX_PLANES, predicted_echo
from .ranging import Range
from .survey import Room
from .walls import find_wall, is_shown


@kernel
def _has_surer_twin(room: Room, index: int, place: int) -> bool:
    """Return whether another plane stands for the same wall, as a panel can, and has the better claim to its echo."""
    planes = room.belief.planes
    claim = (planes[index].echo_number > 0, planes[index].odds, -index)
    for k in range(MAX_PLANES):
        is_better = (planes[k].echo_number > 0, planes[k].odds, -k) > claim
        if planes[k].odds and is_better and find_wall(room.walls, room.belief, planes[k]) == place:
            return True
    return False


@kernel
def annotate_echoes(room: Room, found: Range, echoes: Echoes, to_room: Rotation) -> None:
    """Mark each echo with its wall and support, and list the walls' missing echoes. Call it after a survey of them."""
    belief = room.belief
    view = room.newest
    walls = room.walls
    for k in range(echoes.count):
        verdict = echoes.atoms[k].verdict
        verdict.wall_id = 0
        verdict.support = 0.0
        verdict.is_double_bounce = False
        store(verdict.correction, (0.0, 0.0, 0.0))
    for i in range(view.count):
        verdict = echoes.atoms[view.echoes[i].atom].verdict
        verdict.support = view.echoes[i].support
        verdict.is_double_bounce = view.echoes[i].is_double
    echoes.expected_count = 0
    echoes.range_probability = found.probability
    for index in range(MAX_PLANES):
        plane = belief.planes[index]
        place = find_wall(walls, belief, plane) if plane.odds else -1
        if not is_shown(walls, place) or _has_surer_twin(room, index, place):
            continue
        direction, detour_m = predicted_echo(belief, plane)
        direction = rotate_back(to_room, direction)
        if plane.echo_number:
            atom = echoes.atoms[view.echoes[plane.echo_number - 1].atom]
            atom.verdict.wall_id = walls.pool[place].id
            store(atom.verdict.correction, plus(direction, -1.0, atom.cluster_direction))
        elif found.is_sure and echoes.expected_count < MAX_EXPECTED:
            expected = echoes.expected[echoes.expected_count]
            echoes.expected_count = echoes.expected_count + 1
            store(expected.direction, direction)
            expected.delay_samples = detour_m / METRES_PER_SAMPLE
