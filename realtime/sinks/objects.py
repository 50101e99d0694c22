"""Drives a panner or renderer: each source, and optionally each reflection, moves one of its objects."""

from gtvv.core import Frame

from ..address import Address
from ..faults import Fault
from ..status import Status
from .base import Sink
from .osc_wire import bundles
from .profiles import Profile
from .rate_limit import RateLimit
from .slots import Slots
from .udp import UdpSender

_REMINDER_HZ = 1.0  # Free slots are muted again, in case a packet was lost or the receiver started late.


class ObjectSink(Sink):
    """Sends each slot's placement by a profile. Slots are numbered from `first_slot`."""

    def __init__(self, address: Address, profile: Profile, slots: Slots, first_slot: int, rate_hz: float) -> None:
        self.fault = Fault(f"OSC to {address}")
        self._sender = UdpSender(address, self.fault)
        self._profile = profile
        self._slots = slots
        self._numbers = range(first_slot, first_slot + slots.count)
        self._sounding: set[int] = set()
        self._names = dict.fromkeys(self._numbers[: slots.source_count], "")
        self._limit = RateLimit(rate_hz)
        self._reminder = RateLimit(_REMINDER_HZ)

    def send(self, frame: Frame) -> None:
        """Move the objects, as often as the rate allows. A freed slot is muted at once."""
        moving = self._limit.allows(frame.time_s)
        reminding = self._reminder.allows(frame.time_s)
        messages = []
        for slot, placement in zip(self._numbers, self._slots.place(frame), strict=True):
            if placement and moving:
                messages += self._profile.place(slot, placement) + self._label(slot, placement.name or "", reminding)
                self._sounding.add(slot)
            elif not placement and (reminding or slot in self._sounding):
                messages += self._profile.mute(slot)
                self._sounding.discard(slot)
        self._transmit(messages)

    def status(self, status: Status) -> None:
        """Mute the speaker's slot when the input stops."""
        if self._slots.floor and status.state != "running" and self._sounding:
            self._slots.floor.clear()
            self._transmit([data for slot in self._sounding for data in self._profile.mute(slot)])
            self._sounding.clear()

    def close(self) -> None:
        """Mute every slot, if any was ever touched."""
        if self._limit.has_begun:
            self._transmit([data for slot in self._numbers for data in self._profile.mute(slot)])
        self._sender.close()

    def _label(self, slot: int, name: str, reminding: bool) -> list[bytes]:
        """Return the messages that name an object.

        The receiver's own name stays until a named seat has used the slot.
        """
        if slot not in self._names or (name == self._names[slot] and not (name and reminding)):
            return []
        self._names[slot] = name
        return self._profile.label(slot, name)

    def _transmit(self, messages: list[bytes]) -> None:
        for packet in bundles(messages) if self._profile.bundled else messages:
            self._sender.send(packet)
