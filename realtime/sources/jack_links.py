"""Keeps a JACK client's links: those whose other end leaves are made again when it returns."""

import queue
from collections.abc import Iterable
from typing import NamedTuple

from .libjack import Client

_POLLS_TO_FORGET = 5  # A client that leaves loses its links a moment before its ports.


class Link(NamedTuple):
    """One of our ports by its short name, and another client's by its full name."""

    ours: str
    theirs: str


class Links:
    """The client's links. One that is removed while both its ports stay was removed by the user, and is forgotten."""

    def __init__(self, client: Client, wanted: Iterable[Link]) -> None:
        self._client = client
        self._ports = (*client.inputs, *client.outputs)
        self._to_make = {link for link in wanted if link.ours in self._ports}
        self._polls_missing: dict[Link, int] = {}  # This has an entry for each link that was seen in place.
        self._new_ports: queue.SimpleQueue[str] = queue.SimpleQueue()
        self.is_fed = False
        client.on_new_port(self._new_ports.put)

    @property
    def wanted(self) -> list[Link]:
        """All that a successor of this client should make."""
        return sorted({*self._to_make, *self._polls_missing})

    def tend(self) -> None:
        """Make the links that are missing. Call this a few times a second."""
        staying = set(self._client.audio_ports())
        present = staying.copy()
        while not self._new_ports.empty():
            staying.discard(self._new_ports.get())
        made = {Link(port, other) for port in self._ports for other in self._client.linked_to(port)}
        for link in self._polls_missing.keys() - made:
            self._polls_missing[link] += 1
            if link.theirs not in staying:
                self._to_make.add(link)
            if link in self._to_make or self._polls_missing[link] > _POLLS_TO_FORGET:
                del self._polls_missing[link]
        self._polls_missing |= dict.fromkeys(made, 0)
        self._to_make -= made
        for link in self._to_make:
            if link.theirs in present:
                self._client.link(*link)
        self.is_fed = any(link.ours.startswith("in_") for link in made)
