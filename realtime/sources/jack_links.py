"""Keeps a JACK client's links: those whose other end leaves are made again when it returns."""

import contextlib
import queue
from collections.abc import Iterable
from typing import Any, NamedTuple

import jack

_POLLS_TO_FORGET = 5  # a client that leaves loses its links a moment before its ports


class Link(NamedTuple):
    """One of our ports by its short name, and another client's by its full name."""

    ours: str
    theirs: str


class Links:
    """A link that is removed while both its ports stay was removed by the user, and is forgotten."""

    def __init__(self, client: Any, wanted: Iterable[Link]) -> None:
        self._client = client
        self._ports = {port.shortname: port for port in (*client.inports, *client.outports)}
        self._owed = {link for link in wanted if link.ours in self._ports}
        self._polls_missing: dict[Link, int] = {}  # of the links that were seen in place
        self._newcomers: queue.SimpleQueue[str] = queue.SimpleQueue()
        self.is_fed = False
        client.set_port_registration_callback(lambda port, is_new: self._newcomers.put(port.name) if is_new else None)

    @property
    def wanted(self) -> list[Link]:
        """All that a successor of this client should make."""
        return sorted({*self._owed, *self._polls_missing})

    def tend(self) -> None:
        """Call this a few times a second."""
        staying = {port.name for port in self._client.get_ports(is_audio=True)}
        present = staying.copy()
        while not self._newcomers.empty():
            staying.discard(self._newcomers.get())
        made = {
            Link(name, other.name)
            for name, port in self._ports.items()
            for other in self._client.get_all_connections(port)
        }
        for link in self._polls_missing.keys() - made:
            self._polls_missing[link] += 1
            if link.theirs not in staying:
                self._owed.add(link)
            if link in self._owed or self._polls_missing[link] > _POLLS_TO_FORGET:
                del self._polls_missing[link]
        self._polls_missing |= dict.fromkeys(made, 0)
        self._owed -= made
        for link in self._owed:
            if link.theirs in present:
                port = self._ports[link.ours]
                with contextlib.suppress(jack.JackError):  # until its client is active
                    self._client.connect(*((link.theirs, port) if port.is_input else (port, link.theirs)))
        self.is_fed = any(link.ours.startswith("in_") for link in made)
