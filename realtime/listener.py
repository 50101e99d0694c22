"""Listening sockets for the monitor and the metrics."""

import socket

from gtvv.core import InputError

from .address import Address


def listen_on(address: Address, option: str) -> socket.socket:
    """A listening TCP socket, or an InputError that names the `option` to change."""
    try:
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        return socket.create_server((address.host, address.port), family=family)
    except OSError as error:
        reason = (error.strerror or str(error)).partition(" (while")[0]
        raise InputError(f"cannot listen on {address} ({reason}): give {option} another port or host") from error
