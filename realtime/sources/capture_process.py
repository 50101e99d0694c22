"""The parent's handle on a capture process."""

import contextlib
import json
import os
import select
import subprocess
import sys
from dataclasses import dataclass
from typing import Any

from gtvv.core import InputError

from ..ring import RingFiles

SCAN_DEADLINE_S = 10.0  # ALSA opens every card to list it, which takes seconds on a small board


@dataclass(frozen=True)
class Device:
    """An input as PortAudio lists it."""

    index: int
    name: str
    channels: int
    rate_hz: int
    host: str

    def __str__(self) -> str:
        return f"{self.index}: {self.name} ({self.channels} channels, {self.host})"


class CaptureError(Exception):
    """The capture process failed, in a way that another try may cure."""


class CaptureProcess:
    """Starts at once, lists the devices, and then captures one of them into `files`."""

    def __init__(self) -> None:
        self.files = RingFiles()
        shared = (self.files.memory, self.files.bell)
        try:
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__package__}.capture", *map(str, shared)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,  # ALSA and JACK print pages of harmless complaints
                pass_fds=shared,
                bufsize=0,
                start_new_session=True,  # Ctrl-C is for the parent
                env=os.environ | {"JACK_NO_START_SERVER": "1"},
            )
        except OSError as error:
            self.files.close()
            raise CaptureError(f"cannot start the capture process: {error}") from error
        assert self._child.stdin and self._child.stdout
        self._requests, self._replies = self._child.stdin, self._child.stdout
        self._unread = b""

    def devices(self, timeout_s: float) -> list[Device] | None:
        """The inputs, or None if the scan is not over."""
        reply = self.reply(timeout_s)
        return None if reply is None else [Device(**device) for device in reply["devices"]]

    def capture(self, index: int, rate_hz: int, channels: int) -> None:
        """Ask for a stream. A failure shows in `reply`."""
        with contextlib.suppress(OSError):
            self._requests.write(
                json.dumps({"index": index, "rate_hz": rate_hz, "channels": channels}).encode() + b"\n"
            )

    def reply(self, timeout_s: float) -> dict[str, Any] | None:
        """The next message, if one comes in time. Raises CaptureError, or InputError without PortAudio."""
        while True:
            while b"\n" not in self._unread:
                if not select.select([self._replies], [], [], timeout_s)[0]:
                    return None
                if not (data := self._replies.read(65536)):
                    raise CaptureError("the capture process died")
                self._unread += data
            line, _, self._unread = self._unread.partition(b"\n")
            if line.startswith(b'{"'):  # some drivers print to standard output
                message: dict[str, Any] = json.loads(line)
                if "error" in message:
                    raise (InputError if message.get("permanent") else CaptureError)(message["error"])
                return message

    def close(self) -> None:
        """Let it close its stream if it still can, and then kill it."""
        self._requests.close()
        for _ in range(2):
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._child.wait(0.4)
            self._child.kill()
        self._replies.close()
        self.files.close()


def list_devices() -> list[Device]:
    """The inputs that are there now."""
    try:
        with contextlib.closing(CaptureProcess()) as process:
            devices = process.devices(SCAN_DEADLINE_S)
    except CaptureError as error:
        raise InputError(f"cannot list the devices ({error}): check that the sound system is running") from error
    if devices is None:
        raise InputError("the sound system does not answer: restart it, or unplug the device that hangs")
    return devices
