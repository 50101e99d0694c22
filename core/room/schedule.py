"""When a source is surveyed: often while its echoes are new or it moves, and seldom once its range is sure.

Times are in steps of its pursuit, so a silent source costs nothing.
"""

from ..numerics.jit import kernel
from .ranging import Range
from .survey import CERTAIN_PROBABILITY, Room

_STILL_STEPS = 16  # These are the intervals between two surveys.
_MOVING_STEPS = 6
# These are the intervals between two surveys that try all ranges, which costs a dozen times as much.
_SEARCH_STEPS = 32
_MOVING_SEARCH_STEPS = 64  # Between two searches, each survey refines a walker's range.
_SURE_SEARCH_STEPS = 160


@kernel
def is_due(source_range: Range, steps: int) -> bool:
    """Return whether a survey is due. The first waits until the echoes have been judged."""
    return steps >= max(source_range.due_step, _STILL_STEPS)


@kernel
def schedule_next_survey(room: Room, source_range: Range, steps: int, is_still: bool) -> None:
    """Schedule the next survey, after one has been made."""
    source_range.due_step = steps + (min(steps // 4, _STILL_STEPS) if is_still else _MOVING_STEPS)
    if steps >= source_range.search_step:
        is_calm = source_range.probability > CERTAIN_PROBABILITY and not room.contradiction_count
        unsure_steps = _SEARCH_STEPS if is_still else _MOVING_SEARCH_STEPS
        source_range.search_step = steps + min(steps // 2, _SURE_SEARCH_STEPS if is_calm else unsure_steps)
