"""Standard streams that are closed, or whose reader leaves."""

import contextlib
import os
import sys
from collections.abc import Iterator

from gtvv.realtime.line_writer import reader_has_left


def _put_at(fd: int, opened: int) -> None:
    if opened != fd:
        os.dup2(opened, fd)
        os.close(opened)


def discard(fd: int) -> None:
    """From now on, what is written to `fd` goes nowhere."""
    _put_at(fd, os.open(os.devnull, os.O_RDWR))


def stand_in_for_closed() -> None:
    """Reopen closed standard streams.

    Otherwise the next file would take one's number, and get what was meant for it.
    """
    for fd, stream in ((0, sys.stdin), (2, sys.stderr)):
        if stream is None:
            discard(fd)
    if sys.stdout is None:  # A closed standard output behaves as if its reader had left.
        reading, writing = os.pipe()
        os.close(reading)
        _put_at(1, writing)
        sys.stdout = open(1, "w", closefd=False)  # noqa: SIM115
    if sys.stderr is None:
        sys.stderr = open(2, "w", closefd=False)  # noqa: SIM115


@contextlib.contextmanager
def outlasting_the_reader(has_files_to_write: bool) -> Iterator[None]:
    """Guard a write to standard output. A reader who leaves ends the command only if no files are to be written."""
    try:
        yield
    except OSError as error:
        if not (has_files_to_write and reader_has_left(error)):
            raise
        discard(sys.stdout.fileno())
