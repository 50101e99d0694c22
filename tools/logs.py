"""One plain line for each message, on standard error."""

import contextlib
import logging
import sys
from collections.abc import Iterator

from gtvv.core.errors import Advice, InputError, with_flags
from gtvv.realtime.line_writer import LineWriter
from gtvv.realtime.text import printable

from .streams import discard

_LABELS = {logging.WARNING: "warning: ", logging.ERROR: "error: "}
_QUEUED_LINES = 256


class _Handler(logging.Handler):
    writer: LineWriter | None = None

    def emit(self, record: logging.LogRecord) -> None:
        values = tuple(
            with_flags(each) if isinstance(each, Advice | InputError) else each for each in record.args or ()
        )
        text = str(record.msg) % values if values else str(record.msg)
        line = f"gtvv: {_LABELS.get(record.levelno, '')}{printable(text)}\n"
        if self.writer:
            self.writer.put(line.encode())
        elif sys.stderr:
            with contextlib.suppress(OSError):  # A log that nobody reads must not stop the work.
                sys.stderr.write(line)  # It is looked up each time, because rich swaps it while it draws.


_HANDLER = _Handler()


def set_up() -> None:
    """Send the project's log to standard error."""
    logger = logging.getLogger("gtvv")
    logger.setLevel(logging.INFO)
    logger.addHandler(_HANDLER)


def never_block() -> None:
    """From now on, a log reader that stalls loses lines instead of stalling the worker."""
    _HANDLER.writer = LineWriter(sys.stderr.fileno(), _QUEUED_LINES)


def flush() -> None:
    """Give queued lines a moment to get out."""
    if _HANDLER.writer:
        _HANDLER.writer.close()
        _HANDLER.writer = None
    try:
        sys.stderr.flush()
    except OSError:
        discard(sys.stderr.fileno())  # Otherwise the flush at exit fails too, and sets the exit code.


@contextlib.contextmanager
def unlogged() -> Iterator[None]:
    """Silence the log, for work that repeats an earlier pass and would give the same notes again."""
    logging.disable()
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)
