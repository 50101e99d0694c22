"""The UDP port of --control."""

import socket
import threading
from collections.abc import Callable, Iterator
from typing import Any

from pythonosc.parsing import osc_types

from gtvv.core import InputError
from gtvv.core.pipeline.arrangement import change_of

from ..address import Address
from ..listener import listen_on
from ..sinks.base import Sink
from ..sinks.osc_wire import MAX_PACKET_BYTES
from .inbox import MAX_MESSAGES_PER_SECOND, Inbox, TokenBucket

_BUNDLE = b"#bundle\0"
_BUNDLE_HEAD_BYTES = 16
_POLL_S = 0.2
# python-osc's own messages log each tag that they do not know, so a stranger could fill the log.
_READERS: dict[str, Callable[[bytes, int], tuple[Any, int]]] = {
    "i": osc_types.get_int,
    "h": osc_types.get_int64,
    "f": osc_types.get_float,
    "d": osc_types.get_double,
    "s": osc_types.get_string,
}


def _elements(packet: bytes) -> Iterator[bytes]:
    """The messages of a packet. A bundle's time tag is passed over."""
    if not packet.startswith(_BUNDLE):
        yield packet
        return
    at = _BUNDLE_HEAD_BYTES
    while at < len(packet):
        size, at = osc_types.get_int(packet, at)
        if not 0 < size <= len(packet) - at:
            raise osc_types.ParseError("an element is longer than its bundle")
        yield from _elements(packet[at : (at := at + size)])


def _message(data: bytes) -> tuple[str, list[object]]:
    address, at = osc_types.get_string(data, 0)
    tags, at = osc_types.get_string(data, at) if at < len(data) else (",", at)
    if not tags.startswith(",") or not _READERS.keys() >= set(tags[1:]):
        raise InputError(f"the tags {tags[:20]!r} are not taken: send only i, f and s")
    arguments = []
    for tag in tags[1:]:
        if len(data) - at < 4:  # python-osc would pad a float that is cut short.
            raise osc_types.ParseError("an argument is missing")
        value, at = _READERS[tag](data, at)
        arguments.append(value)
    return address, arguments


def take_packet(packet: bytes, inbox: Inbox) -> None:
    """Queue its changes, and count what is wrong with it."""
    if len(packet) > MAX_PACKET_BYTES:
        inbox.drop(f"a packet has over {MAX_PACKET_BYTES} bytes: send smaller bundles")
        return
    try:
        for data in [*_elements(packet)]:
            try:
                inbox.put(change_of(*_message(data)))
            except InputError as error:
                inbox.drop(str(error))
    except (osc_types.ParseError, ValueError):
        inbox.drop("it is not OSC with text in UTF-8: check the sender, and that nothing else sends to this port")


class ControlPort(Sink):
    """Reads in a thread of its own, and sends nothing."""

    def __init__(self, address: Address, inbox: Inbox) -> None:
        self._socket = listen_on(address, "--control", socket.SOCK_DGRAM)
        self._closed = threading.Event()
        self._socket.settimeout(_POLL_S)
        threading.Thread(target=self._read, args=(inbox,), name="control", daemon=True).start()

    def close(self) -> None:
        """Ask the thread to release the port."""
        self._closed.set()

    def _read(self, inbox: Inbox) -> None:
        packets = TokenBucket(5 * MAX_MESSAGES_PER_SECOND)  # With this limit, a flood is not even parsed.
        with self._socket:
            while not self._closed.is_set():
                try:
                    packet = self._socket.recv(65536)
                except OSError:
                    continue
                if packets.take():
                    take_packet(packet, inbox)
                else:
                    inbox.drop(f"more than {MAX_MESSAGES_PER_SECOND} messages come in a second: send fewer")
