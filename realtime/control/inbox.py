"""Takes changes from any thread, and makes them in the worker's, between two hops."""

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING

from gtvv.core import Frame, InputError
from gtvv.core.pipeline.arrangement import Arrangement, Change

from ..faults import Fault
from ..sinks.base import Sink
from ..status import Status
from .state_file import StateFile

if TYPE_CHECKING:
    from gtvv.core.pipeline.live_control import LiveControl
    from gtvv.core.pipeline.stream import Pipeline

# Rotations have this limit, and other changes the same again, so that a fast tracker starves nothing.
MAX_MESSAGES_PER_SECOND = 200
_BURST = 100
_MAX_WAITING = 100

Answer = Callable[[str | None], None]  # An answer takes the reason for a refusal, or None.


class TokenBucket:
    """A token bucket."""

    def __init__(self, per_second: float) -> None:
        self._per_second = per_second
        self._tokens = float(_BURST)
        self._at_s = time.monotonic()

    def take(self) -> bool:
        """Whether one more may pass now."""
        now_s = time.monotonic()
        self._tokens = min(self._tokens + (now_s - self._at_s) * self._per_second, _BURST)
        self._at_s = now_s
        has_one = self._tokens >= 1
        self._tokens -= has_one
        return has_one


class Inbox(Sink):
    """The queue of changes.

    `arrangement` outlives any one pipeline, whose input is already turned by `start_rotate`.
    """

    def __init__(
        self, arrangement: Arrangement, start_rotate: tuple[float, float, float], state: StateFile | None = None
    ) -> None:
        self.arrangement = arrangement
        self.start_rotate = start_rotate
        #: The sum of the azimuths that have been made the front. A viewer turns what it remembers by this.
        self.fronts_deg = 0.0
        self._state = state
        self._drops = Fault("a control message was dropped", most_kinds=1)
        self._lock = threading.Lock()
        self._allowances = {is_rotation: TokenBucket(MAX_MESSAGES_PER_SECOND) for is_rotation in (False, True)}
        self._waiting: deque[tuple[Change, Answer | None]] = deque()
        self._pipeline: Pipeline | None = None
        self._control: LiveControl | None = None

    @property
    def dropped_changes(self) -> int:
        """See Sink."""
        return self._drops.total

    def drop(self, reason: str) -> None:
        """Count a message that comes to nothing. Only the first of a run is logged."""
        with self._lock:
            self._drops.report(reason)

    def put(self, change: Change, answer: Answer | None = None) -> None:
        """Queue a change. `answer` is called from the worker. Raises InputError if they come too fast."""
        with self._lock:
            if not self._allowances[is_rotation := change.verb == "rotate"].take():
                raise InputError(f"more than {MAX_MESSAGES_PER_SECOND} messages come in a second: send fewer")
            if is_rotation and self._waiting and self._waiting[-1][0].verb == "rotate" and not self._waiting[-1][1]:
                self._waiting.pop()
            if len(self._waiting) >= _MAX_WAITING:
                raise InputError(f"{_MAX_WAITING} changes are waiting for audio already: wait for the input")
            self._waiting.append((change, answer))

    def attach(self, pipeline: "Pipeline") -> None:
        """Give a new pipeline the arrangement that the last one ended with."""
        if pipeline is not self._pipeline:
            self._pipeline = pipeline
            self._control = pipeline.live_control(self.start_rotate)
            self._control.restore(self.arrangement)
        self._apply_waiting()

    def send(self, frame: Frame) -> None:
        """Make the changes that are waiting."""
        self._apply_waiting()

    def status(self, status: Status) -> None:
        """Make the changes that are waiting, even while no audio comes."""
        self._apply_waiting()

    def close(self) -> None:
        """Keep the last state."""
        self._drops.close()
        if self._state:
            self._state.close()

    def _apply_waiting(self) -> None:
        if not (self._waiting and self._control):
            return
        with self._lock:
            waiting = self._waiting
            self._waiting = deque()
        for change, answer in waiting:
            refusal = None
            try:
                self._control.apply(change)
                if change.verb == "front":
                    self.fronts_deg += float(change.arguments[0])
                with self._lock:
                    self._drops.clear()
            except InputError as error:
                self.drop(refusal := str(error))
            self.arrangement = self._control.arrangement
            if answer:
                answer(refusal)
        if self._state:
            self._state.keep(self.arrangement)
