"""A sound card, found by name each time that it is opened."""

import contextlib
import time

from gtvv.core import InputError
from gtvv.core.input.stream import StreamInfo

from ..faults import Fault
from .base import Block, BlockReader, SourceLost
from .capture_process import SCAN_DEADLINE_S, CaptureError, CaptureProcess, WaitBudget
from .device_list import WAITING_HINT, Choice, Device, listed, start_scan

SILENCE_DEADLINE_S = 1.0  # With no block for this long the device is gone, whatever its library says.
START_DEADLINE_S = 4.0
RETRY_S = 0.5
_FIRST_SEARCH_S = 1.0
_RAREST_SEARCH_S = 30.0
# These do not list a device that is in use, and stop the stream when it goes.
_EXCLUSIVE_HOSTS = ("ALSA", "ASIO", "WDM-KS")


class _ZeroWatch:
    """Notices a device that is gone on systems that send zeros for it.

    A muted one sends them too, but is still listed.
    """

    def __init__(self, device: Device, host_api: str | None) -> None:
        self._device = device
        self._host_api = host_api
        self._is_of_use = not any(host in device.host for host in _EXCLUSIVE_HOSTS)
        self._scan: CaptureProcess | None = None
        self._zeros_s = 0.0
        self._due_s = _FIRST_SEARCH_S

    def see(self, block: Block, rate_hz: int) -> None:
        """Take in a block. Raises CaptureError once the device is known to be gone."""
        if not self._is_of_use:
            return
        if block.samples[-1].any() or block.samples.any():
            self._zeros_s = 0.0
            self._due_s = _FIRST_SEARCH_S
            # A search is left to finish, since a JACK client that is killed as it opens can lock the server.
            self._collect()
            return
        self._zeros_s += len(block.samples) / rate_hz
        if self._zeros_s >= self._due_s:
            self._search()
        devices = self._collect()
        if devices is not None and all(device.model != self._device.model for device in devices):
            raise CaptureError("it is gone, and only zeros arrive")

    def close(self) -> None:
        """End any search."""
        if self._scan:
            self._scan.close(grace_s=0)
        self._scan = None

    def _search(self) -> None:
        self._due_s += min(self._due_s + SCAN_DEADLINE_S, _RAREST_SEARCH_S)
        self.close()
        with contextlib.suppress(CaptureError):  # A failed search says nothing about the device.
            self._scan = start_scan(self._host_api)

    def _collect(self) -> list[Device] | None:
        """The devices, once, when a search has ended well."""
        reply = None
        with contextlib.suppress(CaptureError):
            if not (reply := self._scan and self._scan.reply(0)):
                return None
        self.close()
        return listed(reply) if reply else None


class DeviceSource:
    """A sound card. A fault before the first audio is an error, unless told to `wait`. Later ones are ridden out."""

    is_live = True
    can_stall = True
    fault: Fault

    def __init__(self, query: str, rate_hz: int | None = None, wait: bool = False, host_api: str | None = None) -> None:
        self._query = query
        self._asked_rate_hz = rate_hz
        self._host_api = host_api
        self._choice = Choice(query, host_api)
        self.is_patient = wait
        self.fault = Fault(f"device {query!r}")
        self._process: CaptureProcess | None = None
        self._reader: BlockReader | None = None
        self._watch: _ZeroWatch | None = None
        self._rate_hz = 0
        self._next_try_s = 0.0
        self._wait_budget = WaitBudget()

    def connect(self, timeout_s: float) -> StreamInfo | None:
        """Scan for the device in a fresh process."""
        if time.monotonic() < self._next_try_s:
            time.sleep(timeout_s)
            return None
        try:
            if not self._process:
                self._process = start_scan(self._host_api)
                self._wait_budget = WaitBudget(SCAN_DEADLINE_S)
            if not (reply := self._process.reply(timeout_s)):
                self._wait_budget.spend(timeout_s, "the sound system does not answer")
                return None
            device = self._choose(listed(reply))
        except CaptureError as error:
            self._give_up(str(error))
            return None
        self._rate_hz = self._asked_rate_hz or device.rate_hz
        return StreamInfo(device.name, self._rate_hz, device.channels, True)

    def start(self, channels: int) -> None:
        """Open the device that `connect` found."""
        device = self._choice.device
        assert self._process and device
        self._process.request(
            index=device.index, rate_hz=self._rate_hz, channels=channels, bell=self._process.files.bell
        )
        self._wait_budget = WaitBudget(START_DEADLINE_S)
        self._watch = _ZeroWatch(device, self._host_api)

    def read(self, timeout_s: float) -> Block | None:
        """The next block. Raises SourceLost when blocks have stopped, or their device has gone."""
        assert self._process and self._watch
        try:
            if reply := self._process.reply(0 if self._reader else timeout_s):
                self._reader = BlockReader(self._process.files, self._rate_hz, reply["channels"])
            if not (block := self._reader.read(timeout_s) if self._reader else None):
                self._wait_budget.spend(timeout_s, "no audio is arriving")
                return None
            self._watch.see(block, self._rate_hz)
        except CaptureError as error:
            self._give_up(f"{error}" if self.is_patient else f"{error}; close what else uses it, or try another --rate")
            raise SourceLost from error
        self.is_patient = True
        self._wait_budget.left_s = SILENCE_DEADLINE_S
        self.fault.clear()
        return block

    def close(self) -> None:
        """End the capture process. A later `connect` starts another."""
        for part in (self._watch, self._process):
            if part:
                part.close()
        self._process = None
        self._reader = None
        self._watch = None
        self._next_try_s = time.monotonic() + RETRY_S

    def _choose(self, devices: list[Device]) -> Device:
        try:
            return self._choice.among(devices)
        except InputError as error:
            if not self.is_patient:
                raise
            raise CaptureError(str(error).removesuffix(WAITING_HINT)) from error

    def _give_up(self, reason: str) -> None:
        self.close()
        if not self.is_patient:
            raise InputError(f"cannot capture from {self._query!r}: {reason}")
        self.fault.report(f"{reason}; waiting for it")
