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

MOST_A_SECOND = 200  # of turns, and as many of the rest, so that a tracker that is too quick starves nothing else
_BURST = _MOST_WAITING = 100

Answer = Callable[[str | None], None]  # takes the reason for a refusal, or None


class Allowance:
    """A token bucket."""

    def __init__(self, a_second: float) -> None:
        self._a_second, self._left, self._at_s = a_second, float(_BURST), time.monotonic()

    def take(self) -> bool:
        """Whether one more may pass now."""
        now_s = time.monotonic()
        self._left, self._at_s = min(self._left + (now_s - self._at_s) * self._a_second, _BURST), now_s
        self._left -= (has_one := self._left >= 1)
        return has_one


class Inbox(Sink):
    """`arrangement` outlives any one pipeline. Each of those has its input turned by `start_rotate` already."""

    def __init__(
        self, arrangement: Arrangement, start_rotate: tuple[float, float, float], state: StateFile | None = None
    ) -> None:
        self.arrangement, self._start_rotate, self._state = arrangement, start_rotate, state
        self._drops, self._lock = Fault("a control message was dropped", most_kinds=1), threading.Lock()
        self._allowances = {is_a_turn: Allowance(MOST_A_SECOND) for is_a_turn in (False, True)}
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
            if not self._allowances[is_a_turn := change.verb == "rotate"].take():
                raise InputError(f"more than {MOST_A_SECOND} come in a second: send fewer")
            if is_a_turn and self._waiting and self._waiting[-1][0].verb == "rotate" and not self._waiting[-1][1]:
                self._waiting.pop()
            if len(self._waiting) >= _MOST_WAITING:
                raise InputError(f"{_MOST_WAITING} changes are waiting for audio already: wait for the input")
            self._waiting.append((change, answer))

    def attach(self, pipeline: "Pipeline") -> None:
        """A new pipeline begins where the last one ended."""
        if pipeline is not self._pipeline:
            self._pipeline, self._control = pipeline, pipeline.live_control(self._start_rotate)
            self._control.restore(self.arrangement)
        self._work()

    def send(self, frame: Frame) -> None:
        """Make the changes that are waiting."""
        self._work()

    def status(self, status: Status) -> None:
        """The same while no audio comes."""
        self._work()

    def close(self) -> None:
        """Keep the last state."""
        self._drops.close()
        if self._state:
            self._state.close()

    def _work(self) -> None:
        if not (self._waiting and self._control):
            return
        with self._lock:
            waiting, self._waiting = self._waiting, deque()
        for change, answer in waiting:
            refusal = None
            try:
                self._control.apply(change)
                with self._lock:
                    self._drops.clear()
            except InputError as error:
                self.drop(refusal := str(error))
            self.arrangement = self._control.arrangement
            if answer:
                answer(refusal)
        if self._state:
            self._state.keep(self.arrangement)
