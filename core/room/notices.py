"""What the user is told of the room."""

MOVED = "the microphone seems to have moved, so the walls are found anew"
HEIGHT_NOT_USED = "the microphone's height is not used, since a flat array hears the floor and the ceiling alike"


def of_a_wrong_height(stated_m: float, heard_m: float) -> str:
    """A warning."""
    return (
        f"the floor sounds {heard_m:.2f} m below the microphone, and not {stated_m:.2f}, so that height is not used: "
        "measure it again, or drop --mic-height"
    )
