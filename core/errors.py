"""The one error that users are meant to see."""


class InputError(ValueError):
    """Unusable input or settings. The message names the cause and the cure."""
