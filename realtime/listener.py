"""Listening sockets for the monitor, the metrics and the control port."""

import contextlib
import errno
import socket

from gtvv.core import InputError

from .address import Address


class AddressAbsent(InputError):
    """The address is not this machine's, or not yet."""

    def __init__(self, cause: str, cure: str) -> None:
        super().__init__(f"{cause}: {cure}")
        self.cause = cause


def listen_on(address: Address, option: str, kind: socket.SocketKind = socket.SOCK_STREAM) -> socket.socket:
    """A socket that listens, or an InputError that names the `option` to change."""
    try:
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        if kind == socket.SOCK_STREAM:
            return socket.create_server((address.host, address.port), family=family)
        with contextlib.ExitStack() as unless_bound:
            (receiver := unless_bound.enter_context(socket.socket(family, kind))).bind((address.host, address.port))
            unless_bound.pop_all()
        return receiver
    except OSError as error:
        reason = (error.strerror or str(error)).partition(" (while")[0]
        cause = f"cannot listen on {address} ({reason})"
        cure = f"give {option} another port or host"
        if error.errno == errno.EADDRNOTAVAIL or (error.errno or 0) < 0:  # The resolver's error codes are negative.
            raise AddressAbsent(cause, cure) from error
        raise InputError(f"{cause}: {cure}") from error
