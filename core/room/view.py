"""A view: the echoes of one source at one position, as the survey of the room needs them."""

import math
from collections.abc import Sequence
from typing import Annotated

from ..constants import METRES_PER_SAMPLE
from ..echoes.atoms import MAX_ATOMS, Echoes
from ..numerics.jit import kernel
from ..numerics.records import Record, Rotation, Vector, replace
from ..numerics.vectors import AnyVector, hypot, rotate, store

_MIN_CLARITY = 0.1
# In simulated and measured rooms alike, an echo's errors grow with the root of the doubt that it is real.
_MIN_ERROR_RAD = math.radians(1.5)
_MIN_ERROR_M = 0.025
_DOUBTFUL_ERROR_M = 0.05
_ECHO_ERROR_RATIO = 1.5  # Whatever bends the direct sound bends a weaker sound this much more.
_SOURCE_ERROR_RAD = 0.04  # A source is not a point, so its echoes leave from beside where it is heard.


class Echo(Record):
    """One echo as it was measured, and how the room last explained it."""

    direction: Vector
    error_rad: float  # The standard error along one axis.
    detour_m: float  # The length of its path, less that of the direct sound.
    error_m: float  # The standard error of the detour, for each bounce.
    gain: float
    clarity: float
    atom: int
    support: float  # How many times likelier its path makes it than clutter.
    is_double: bool


class View(Record):
    """A source's direction and echoes, in the room's frame. The echoes are in the order in which they are explained."""

    direction: Vector
    error_rad: float  # The standard error along one axis.
    distance_m: float
    anchor: Vector  # The direction when a view from this place was first kept.
    echoes: Annotated[Sequence[Echo], MAX_ATOMS]
    count: int
    doubtful_error_rad: float  # The standard error of an echo with no clarity.


@kernel
def _sort_key(detour_m: float, clarity: float) -> float:
    """Return an echo's sort key.

    A single bounce must come before its doubles, and a clear echo before doubtful ones.
    """
    return detour_m * (2 - clarity)


@kernel
def fill_view(view: View, direction: AnyVector, error_rad: float, echoes: Echoes, to_room: Rotation) -> None:
    """Fill a view with a source's direction, its error along one axis, and its echoes."""
    store(view.direction, rotate(to_room, direction))
    view.error_rad = max(error_rad, _SOURCE_ERROR_RAD)
    view.count = 0
    for k in range(echoes.count):
        atom = echoes.atoms[k]
        clarity = echoes.atoms[k].verdict.clarity
        at = view.count
        if atom.is_part or clarity < _MIN_CLARITY:
            continue
        detour_m = (atom.delay_samples + atom.cluster_lag_samples) * METRES_PER_SAMPLE
        doubt = math.sqrt(max(1 - clarity, 0.0))
        while at and _sort_key(view.echoes[at - 1].detour_m, view.echoes[at - 1].clarity) > _sort_key(
            detour_m, clarity
        ):
            replace(view.echoes[at], view.echoes[at - 1])
            at -= 1
        echo = view.echoes[at]
        view.count = view.count + 1
        store(echo.direction, rotate(to_room, atom.cluster_direction))
        echo.error_rad = hypot(view.doubtful_error_rad * doubt, hypot(_ECHO_ERROR_RATIO * error_rad, _MIN_ERROR_RAD))
        echo.detour_m = detour_m
        echo.error_m = hypot(_DOUBTFUL_ERROR_M * doubt, _MIN_ERROR_M)
        echo.gain = max(atom.restored_gain, atom.cluster_gain)
        echo.clarity = clarity
        echo.atom = k
