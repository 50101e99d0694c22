"""What the user is told of the room, and of the microphone's place in it."""

from ..errors import worded
from .finding import Finding

MICROPHONE_MOVED = "the microphone seems to have moved, so the walls are found anew"
HEIGHT_NOT_USED = "the microphone's height is not used, since a flat array hears the floor and the ceiling alike"


def wrong_height(stated_m: float, heard_m: float) -> Finding:
    """The finding for a floor that is heard at another depth than the user gave."""
    cause = f"the floor sounds {heard_m:.2f} m below the microphone, and not {stated_m:.2f}, so that height is not used"
    return Finding("height", f"{cause}: measure it again, or drop " + worded("mic_height_m=", "--mic-height"))
