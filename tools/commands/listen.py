"""gtvv listen"""

import logging
import socket
from dataclasses import dataclass
from typing import Annotated

from pythonosc.osc_packet import OscPacket, ParseError

from gtvv.core import InputError
from gtvv.core.settings import Option
from gtvv.realtime.address import parse_address
from gtvv.realtime.text import printable

from ..settings.record import (
    DEFAULT_OSC,
    Settings,
    parse_text,
)
from ..signals import exit_on_signals

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class ListenSettings(Settings):
    """The settings of `gtvv listen`."""

    address: Annotated[str, Option("where to listen", "[HOST:]PORT", parse_text, positional="?")] = DEFAULT_OSC


SETTINGS = ListenSettings
OPTIONS = {"input": ("address",)}


def execute(settings: ListenSettings) -> None:
    """Print a message a line until a signal comes."""
    exit_on_signals()
    address = parse_address(settings.address)
    with socket.socket(socket.AF_INET6 if ":" in address.host else socket.AF_INET, socket.SOCK_DGRAM) as receiver:
        try:
            receiver.bind((address.host, address.port))
        except OSError as error:
            raise InputError(f"cannot listen on {address} ({error.strerror}): choose another port") from error
        log.info("listening on %s", address)
        receiver.settimeout(0.2)  # On Windows, Ctrl-C does not interrupt a wait.
        while True:
            try:
                messages = [timed.message for timed in OscPacket(receiver.recv(65536)).messages]
            except TimeoutError:
                continue
            except (ParseError, ValueError, RecursionError):
                log.warning("a packet was not OSC")
                continue
            for message in messages:
                values = (f"{value:.6g}" if isinstance(value, float) else str(value) for value in message.params)
                print(printable(" ".join((message.address, *values))), flush=True)
