"""OSC targets as users type them."""

from dataclasses import dataclass

from gtvv.core import InputError

from ..address import Address, parse_address
from .base import Sink
from .osc import OscSink


@dataclass(frozen=True)
class Target:
    """A receiver."""

    address: Address

    def open(self) -> Sink:
        """Start sending to it."""
        return OscSink(self.address)


def parse_target(text: str) -> Target | None:
    """[PROFILE://]HOST:PORT, or None for `none`."""
    if text.lower() == "none":
        return None
    profile, _, address = text.rpartition("://")
    if profile not in ("", "gtvv"):
        raise InputError(f"there is no profile {profile!r}: use gtvv")
    return Target(parse_address(address))
