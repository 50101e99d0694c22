"""Sends recorded frames to the sinks again, at their own pace."""

import logging
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from gtvv.core import Frame, InputError
from gtvv.core.constants import HOP_S
from gtvv.core.descriptions.user_toml import as_text

from .frame_json import from_line
from .sinks.base import Outputs
from .status import Status

log = logging.getLogger(__name__)

MAX_LINE_CHARACTERS = 1 << 18
_LONGEST_WAIT_S = 2.0  # An outage in the recording is shortened to this.
_BAD_LINES_AT_START = 8


def read_frames(path: Path) -> Iterator[Frame]:
    """The frames of a recording. A damaged line loses that line alone."""
    good = 0
    bad = 0
    cause = ""
    try:
        with as_text(path.open("rb")) as file:
            while (good or bad < _BAD_LINES_AT_START) and (line := file.readline(MAX_LINE_CHARACTERS)):
                try:
                    frame = from_line(line.strip("\0").encode())
                except ValueError as error:
                    if line.strip():
                        bad += 1
                        cause = cause or f" (in the first bad line, {error})"
                else:
                    good += 1
                    yield frame
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror or error}; check the path and its permissions"
        ) from error
    if not good:
        raise InputError(f"{path} holds no frames{cause}: give a file written by --record or --json")
    if bad:
        log.warning("%s: skipped %d damaged %s%s", path, bad, "line" if bad == 1 else "lines", cause)


def replay(path: Path, outputs: Outputs, stop: threading.Event, loop: bool = False) -> None:
    """Play the recording, again and again with `loop`, until it ends or `stop` is set."""
    due_s = time.monotonic()
    next_status_s = due_s
    last_s = None
    sent = 0
    while True:
        for frame in read_frames(path):
            step_s = HOP_S if last_s is None or frame.time_s <= last_s else min(frame.time_s - last_s, _LONGEST_WAIT_S)
            due_s = max(due_s + step_s, time.monotonic() - _LONGEST_WAIT_S)
            last_s = frame.time_s
            if stop.wait(due_s - time.monotonic()) or outputs.abandoned:
                return
            if due_s >= next_status_s:
                next_status_s = due_s + 1
                status = Status(
                    "running", send_errors=outputs.errors, frames=sent, input=f"replay of {path}", is_replay=True
                )
                outputs.status(status)
            outputs.send(frame)
            sent += 1
        if not loop:
            return
