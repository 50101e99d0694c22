"""What a check has found, and the one way to wait until it is sure."""

from typing import Any, NamedTuple

INVALID_UNCERTAINTY_DEG = 60.0  # A wrong format moves a direction about this far.


class Finding(NamedTuple):
    """Something that looks wrong with the input.

    Attributes:
        kind: A short, stable name, such as "clipping". There is at most one finding of a kind at a time.
        advice: The cause and the cure, in words for the user.
        least_uncertainty_deg: No direction is published as surer than this while the finding stands.
    """

    kind: str
    advice: str
    least_uncertainty_deg: float = 0.0


class SecondSign:
    """Believes a verdict only once it has been reached several times in a row, since one may be chance."""

    def __init__(self, times: int = 2) -> None:
        self._times = times
        self._count = 0
        #: The verdict that was reached last, whether it is believed yet or not.
        self.last: Any = None

    def confirms(self, verdict: Any) -> bool:
        """Take in the newest verdict, and return whether it is to be believed."""
        self._count = self._count + 1 if verdict == self.last else 1
        self.last = verdict
        return self._count >= self._times

    def forget(self) -> None:
        """Begin again, because what was judged has changed."""
        self._count = 0
        self.last = None
