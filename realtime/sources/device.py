"""A sound card, found by name each time that it is opened."""

import re
import time

from gtvv.core import InputError

from ..faults import Fault
from .base import Block, BlockReader, SourceLost, StreamInfo
from .capture_process import SCAN_DEADLINE_S, CaptureError, CaptureProcess, Device

WAITING_HINT = "; --wait-for-device waits for it"
_SILENCE_DEADLINE_S = 1.0  # no block for this long means that the device is gone, whatever PortAudio says
_START_DEADLINE_S = 4.0
_RETRY_S = 0.5
_ALSA_POSITION = re.compile(r"\s*\((?:plug)?hw:\d+,(\d+)\)")


def _identity(device: Device) -> tuple[str, str]:
    """What stays the same when a device is plugged in again: all but its index and its ALSA card number."""
    return device.host, _ALSA_POSITION.sub(r" \1", device.name)


def find_device(query: str, devices: list[Device]) -> Device:
    """The one device with this index, name or fragment of a name."""
    if query.isdecimal() and (by_index := [device for device in devices if str(device.index) == query]):
        return by_index[0]
    short_number = query.isdecimal() and len(query) < 3  # an index, unlike the 828 in a product's name
    matches = [device for device in devices if query.casefold() in device.name.casefold() and not short_number]
    matches = [device for device in matches if device.name.casefold() == query.casefold()] or matches
    if len(matches) == 1:
        return matches[0]
    listing = "; ".join(map(str, matches or devices))
    if matches:
        raise InputError(f"{query!r} matches several inputs: give more of the name, or the index, of one of {listing}")
    cure = f"choose one of {listing}" if devices else "there are no inputs at all, so plug one in"
    raise InputError(f"no input matches {query!r}: {cure}{WAITING_HINT}")


class DeviceSource:
    """Until the first audio, faults are the user's to cure, unless told to `wait`. After it, all are ridden out."""

    is_live = True
    fault: Fault

    def __init__(self, query: str, rate_hz: int | None = None, wait: bool = False) -> None:
        self._query = query
        self._rate_hz = rate_hz
        self.is_patient = wait
        self.fault = Fault(f"device {query!r}")
        self._process: CaptureProcess | None = None
        self._reader: BlockReader | None = None
        self._device: Device | None = None
        self._next_try_s = 0.0
        self._patience_s = 0.0

    def connect(self, timeout_s: float) -> StreamInfo | None:
        """Scan for the device in a fresh process."""
        if time.monotonic() < self._next_try_s:
            time.sleep(timeout_s)
            return None
        try:
            if not self._process:
                self._process, self._patience_s = CaptureProcess(), SCAN_DEADLINE_S
            devices = self._process.devices(timeout_s)
            if devices is None:
                self._spend_patience(timeout_s, "the sound system does not answer")
                return None
            self._device = self._choose(devices)
        except CaptureError as error:
            self._give_up(str(error))
            return None
        return StreamInfo(self._device.name, self._rate_hz or self._device.rate_hz, self._device.channels, True)

    def start(self, channels: int) -> None:
        """Open the device that `connect` found."""
        assert self._process and self._device
        rate_hz = self._rate_hz or self._device.rate_hz
        self._reader = BlockReader(self._process.files, rate_hz, channels)
        self._process.capture(self._device.index, rate_hz, channels)
        self._patience_s = _START_DEADLINE_S

    def read(self, timeout_s: float) -> Block | None:
        """The next block. Raises SourceLost when blocks have stopped."""
        assert self._process and self._reader
        if block := self._reader.read(timeout_s):
            self.is_patient, self._patience_s = True, _SILENCE_DEADLINE_S
            self.fault.clear()
            return block
        try:
            self._process.reply(0)
            self._spend_patience(timeout_s, "no audio is arriving")
        except CaptureError as error:
            self._give_up(f"{error}" if self.is_patient else f"{error}; close what else uses it, or try another --rate")
            raise SourceLost from error
        return None

    def close(self) -> None:
        """End the capture process. A later `connect` starts another."""
        if self._process:
            self._process.close()
        self._process = self._reader = None
        self._next_try_s = time.monotonic() + _RETRY_S

    def _choose(self, devices: list[Device]) -> Device:
        if self._device:
            same = [device for device in devices if _identity(device) == _identity(self._device)]
            if len(same) == 1:
                return same[0]
            if self._query.isdecimal():  # that index may now be another microphone's
                raise CaptureError(f"{self._device.name} is not there")
        try:
            return find_device(self._query, devices)
        except InputError as error:
            if not self.is_patient:
                raise
            raise CaptureError(str(error).removesuffix(WAITING_HINT)) from error

    def _spend_patience(self, waited_s: float, complaint: str) -> None:
        # Time spent waiting is counted, not time on the clock, so that being suspended is no fault of the device.
        self._patience_s -= waited_s
        if self._patience_s <= 0:
            raise CaptureError(complaint)

    def _give_up(self, reason: str) -> None:
        self.close()
        if not self.is_patient:
            raise InputError(f"cannot capture from {self._query!r}: {reason}")
        self.fault.report(f"{reason}; waiting for it")
