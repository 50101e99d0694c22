"""UDP that never blocks the sender, not even to look up a name."""

import socket
import threading
from typing import Any

from ..address import Address, is_numeric
from ..faults import Fault

_RETRY_S = 2.0
_REFRESH_S = 30.0  # A receiver's address can change under the same name.


class UdpSender:
    """Failures are counted in `fault`, and the next packet is tried afresh."""

    def __init__(self, address: Address, fault: Fault) -> None:
        self._address = address
        self._fault = fault
        self._sockets: dict[int, socket.socket] = {}
        self._resolved: tuple[int, Any] | None = None
        self._lookup_error = ""
        self._closed = threading.Event()
        if is_numeric(address.host):
            self._look_up()
        else:
            threading.Thread(target=self._keep_looking_up, name="resolver", daemon=True).start()

    def send(self, packet: bytes) -> None:
        """Send if it can be done now."""
        if not self._resolved:
            if self._lookup_error:
                self._fault.report(f"the name does not resolve yet ({self._lookup_error})")
            return
        family, destination = self._resolved
        try:
            (self._sockets.get(family) or self._open(family)).sendto(packet, destination)
        except OSError as error:
            self._fault.report(error.strerror or str(error))
        else:
            self._fault.clear()

    def close(self) -> None:
        """Release the sockets."""
        self._closed.set()
        for sender in self._sockets.values():
            sender.close()

    def _open(self, family: int) -> socket.socket:
        sender = socket.socket(family, socket.SOCK_DGRAM)
        self._sockets[family] = sender
        sender.setblocking(False)
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, True)
        return sender

    def _look_up(self) -> bool:
        try:
            found = socket.getaddrinfo(self._address.host, self._address.port, type=socket.SOCK_DGRAM)
        except OSError as error:
            self._lookup_error = error.strerror or str(error)
            return False
        # Most receivers listen on IPv4 only.
        family, *_, destination = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        self._resolved = family, destination
        return True

    def _keep_looking_up(self) -> None:
        while not self._closed.wait(_REFRESH_S if self._look_up() else _RETRY_S):
            pass
