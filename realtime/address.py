"""Network addresses as users type them."""

import ipaddress
import re
from dataclasses import dataclass

from gtvv.core import InputError

_ADDRESS = re.compile(r"(?:\[(?P<v6>[^\]]+)\]|(?P<host>[^:\[\]]*))(?::(?P<port>[^:]*))?")
_HOST_NAME = re.compile(r"(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?", re.ASCII)
LOOPBACK = "127.0.0.1"


@dataclass(frozen=True)
class Address:
    """A host, by name or number, and a port."""

    host: str
    port: int

    @property
    def is_loopback(self) -> bool:
        """Whether only this machine can reach it."""
        return is_numeric(self.host) and ipaddress.ip_address(self.host).is_loopback

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def is_numeric(host: str) -> bool:
    """Whether `host` is an IP address."""
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def parse_address(text: str, default_port: int | None = None) -> Address:
    """HOST:PORT, [IPV6]:PORT, PORT (on loopback), or HOST alone if there is a default port."""
    match = _ADDRESS.fullmatch(f":{text}" if text.isdecimal() else text)
    if not match:
        raise InputError(f"{text!r} is not an address: write HOST:PORT, such as 127.0.0.1:9000 or [::1]:9000")
    host = match["v6"] or match["host"] or LOOPBACK
    port = match["port"]
    if not is_numeric(host) and (not _HOST_NAME.fullmatch(host) or re.fullmatch(r"[\d.]+", host) or len(host) > 253):
        raise InputError(f"{host!r} is neither a host name nor an IP address: write HOST:PORT, such as 127.0.0.1:9000")
    if port is None and default_port is None:
        raise InputError(f"{text!r} has no port: add the one that the receiver listens on, as in {host}:9000")
    port = str(default_port) if port is None else port
    if not (port.isdecimal() and len(port) <= 5 and 1 <= int(port) <= 65535):
        raise InputError(f"{port!r} in {text!r} is not a port: use a number from 1 to 65535")
    return Address(LOOPBACK if host.lower() == "localhost" else host, int(port))
