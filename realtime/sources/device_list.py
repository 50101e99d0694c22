"""The inputs that PortAudio lists, and which of them a user means."""

import contextlib
import logging
import os
import re
from dataclasses import dataclass, replace
from typing import Any

from gtvv.core import InputError

from .capture_process import SCAN_DEADLINE_S, CaptureError, CaptureProcess

log = logging.getLogger(__name__)

WAITING_HINT = "; --wait-for-device waits for it"
_HOSTS_BEST_FIRST = ("JACK", "ASIO", "WASAPI", "WDM-KS", "DirectSound", "MME")
_ALSA_POSITION = re.compile(r"\s*\((?:plug)?hw:(?P<card>\d+),(?P<device>\d+)\)")


@dataclass(frozen=True)
class Device:
    """An input as PortAudio lists it. One with no channels is there, but PortAudio cannot open it."""

    index: int
    name: str
    channels: int
    rate_hz: int
    host: str
    place: str = ""  # The socket that it is plugged into, where the system tells.

    def __str__(self) -> str:
        return f"{self.index}: {self.name} ({self.channels} channels, {self.host})"

    @property
    def model(self) -> tuple[str, str]:
        """What stays the same when it is plugged in again: all but its index and its ALSA card number."""
        return self.host, _ALSA_POSITION.sub(r" \g<device>", self.name)


def _place(name: str) -> str:
    if not (position := _ALSA_POSITION.search(name)):
        return ""
    link = f"/sys/class/sound/card{position['card']}/device"
    return os.path.realpath(link) if os.path.exists(link) else f"card {position['card']}"


def start_scan(host_api: str | None) -> CaptureProcess:
    """Start a process whose first reply is for `listed`. ASIO's drivers are loaded only if they could be chosen."""
    return CaptureProcess("capture", {"SD_ENABLE_ASIO": "1"} if (host_api or "").casefold() in "asio" else {})


def listed(reply: dict[str, Any]) -> list[Device]:
    """The devices in a scan's reply."""
    return [replace(Device(**device), place=_place(device["name"])) for device in reply["devices"]]


def list_devices(host_api: str | None = None) -> list[Device]:
    """The inputs that are there now."""
    try:
        with contextlib.closing(start_scan(host_api)) as process:
            reply = process.reply(SCAN_DEADLINE_S)
    except CaptureError as error:
        raise InputError(f"cannot list the devices ({error}): check that the sound system is running") from error
    if reply is None:
        raise InputError("the sound system does not answer: restart it, or unplug the device that hangs")
    return _under_host(host_api, listed(reply))


def _under_host(host_api: str | None, devices: list[Device]) -> list[Device]:
    found = [device for device in devices if (host_api or "").casefold() in device.host.casefold()]
    if devices and not found:
        hosts = ", ".join(dict.fromkeys(device.host for device in devices))
        raise InputError(f"no input is listed under {host_api!r}: give --host-api a part of one of {hosts}")
    return found


def _matching(query: str, devices: list[Device]) -> list[Device]:
    """Return the devices that match by name. A whole name beats a part, except that MME cuts names to 31 letters."""
    wanted = query.casefold()
    matches = [device for device in devices if wanted in device.name.casefold()]
    if not (exact := [device for device in matches if device.name.casefold() == wanted]):
        return matches
    is_cut_short = all(device.host == "MME" for device in exact)
    return exact + [d for d in matches if is_cut_short and d.host != "MME" and d.name.casefold().startswith(wanted)]


def _merit(device: Device) -> tuple[int, int]:
    rank = next((i for i, host in enumerate(_HOSTS_BEST_FIRST) if host in device.host), len(_HOSTS_BEST_FIRST))
    return device.channels, -rank


def _absence(query: str, devices: list[Device]) -> str:
    if closed := [device for device in _matching(query, devices) if not device.channels and "JACK" in device.host]:
        return f"PortAudio cannot open the JACK client {closed[0].name!r}: use --jack --connect {query!r}"
    listing = "; ".join(str(device) for device in devices if device.channels)
    cure = f"choose one of {listing}" if listing else "there are no inputs at all, so plug one in"
    return f"no input matches {query!r}, which is unplugged or held by another program: {cure}{WAITING_HINT}"


def find_device(query: str, devices: list[Device], host_api: str | None = None) -> Device:
    """The one device with this index, name or fragment of a name, under the host API that gives the most channels."""
    devices = _under_host(host_api, devices)
    inputs = [device for device in devices if device.channels]
    if query.isdecimal() and (by_index := [device for device in inputs if str(device.index) == query]):
        return by_index[0]
    is_index = query.isdecimal() and len(query) < 3  # A longer number, such as 828, is part of a product's name.
    if is_index or not (matches := _matching(query, inputs)):
        raise InputError(_absence(query, inputs if is_index else devices))
    best = max(matches, key=_merit)
    # Other APIs may split an interface into stereo pairs, but two arrays under one API are two devices.
    rivals = [device.host for device in matches if device.host == best.host or device.channels > 2]
    if len(set(rivals)) < len(rivals):
        listing = "; ".join(map(str, matches))
        raise InputError(f"{query!r} matches several inputs: give more of the name, or the index, of one of {listing}")
    return best


class Choice:
    """The device that a user chose, known again in later scans. Another one never takes its place unannounced."""

    def __init__(self, query: str, host_api: str | None = None) -> None:
        self._query = query
        self._host_api = host_api
        self.device: Device | None = None
        self._beside: list[Device] = []  # These are the other devices of the last scan that had it.

    def among(self, devices: list[Device]) -> Device:
        """Return the chosen device among those of a new scan. Raises InputError if it is not there."""
        if not (last := self.device):
            found = find_device(self._query, devices, self._host_api)
            if len({device.host for device in _matching(self._query, devices)}) > 1:
                log.info("%s is taken through %s; --host-api names another way", found.name, found.host)
        else:
            found = self._again(last, [device for device in devices if device.channels])
            if (found.model, found.place) != (last.model, last.place):
                log.warning(
                    "%s is not where it was, and %s is used instead: check that it is the same", last.name, found
                )
        present = [device for device in devices if device != found and device.channels]
        models = {device.model for device in present}
        self._beside = present + [device for device in self._beside if device.model not in models]
        self.device = found
        return found

    def _again(self, last: Device, devices: list[Device]) -> Device:
        same = [device for device in devices if device.model == last.model]
        twins = [device for device in self._beside if device.model == last.model]
        if here := [device for device in same if device.place and device.place == last.place]:
            return here[0]
        if twins and not last.place and len(same) == len(twins) + 1:  # Only their order tells them apart.
            return same[sum(twin.index < last.index for twin in twins)]
        if len(same) == 1 and not twins:
            return same[0]
        if same:
            raise InputError(f"{last.name} is not there, and its twin is not taken for it: plug it in where it was")
        if self._query.isdecimal():  # That index may now be another microphone's.
            raise InputError(f"{last.name} is not there")
        known = {device.model for device in self._beside}
        return find_device(self._query, [device for device in devices if device.model not in known], self._host_api)
