"""Listening sockets for the monitor and the metrics."""

import errno
import socket

from gtvv.core import InputError

from .address import Address


class AddressAbsent(InputError):
    """The address is not this machine's, or not yet."""

    def __init__(self, cause: str, cure: str) -> None:
        super().__init__(f"{cause}: {cure}")
        self.cause = cause


def listen_on(address: Address, option: str) -> socket.socket:
    """A listening TCP socket, or an InputError that names the `option` to change."""
    try:
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        return socket.create_server((address.host, address.port), family=family)
    except OSError as error:
        reason = (error.strerror or str(error)).partition(" (while")[0]
        cause, cure = f"cannot listen on {address} ({reason})", f"give {option} another port or host"
        if error.errno == errno.EADDRNOTAVAIL or (error.errno or 0) < 0:  # the resolver's codes are negative
            raise AddressAbsent(cause, cure) from error
        raise InputError(f"{cause}: {cure}") from error
