"""gtvv listen"""

import argparse
import logging
import socket

from pythonosc.osc_packet import OscPacket, ParseError

from gtvv.core import InputError
from gtvv.realtime.address import parse_address
from gtvv.realtime.text import printable

from ..settings.options import DEFAULT_OSC
from ..signals import exit_on_signals

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("address", nargs="?", default=DEFAULT_OSC, metavar="[HOST:]PORT", help="default: %(default)s")


def execute(args: argparse.Namespace) -> None:
    """Print a message a line until a signal comes."""
    exit_on_signals()
    address = parse_address(args.address)
    with socket.socket(socket.AF_INET6 if ":" in address.host else socket.AF_INET, socket.SOCK_DGRAM) as receiver:
        try:
            receiver.bind((address.host, address.port))
        except OSError as error:
            raise InputError(f"cannot listen on {address} ({error.strerror}): choose another port") from error
        log.info("listening on %s", address)
        receiver.settimeout(0.2)  # on Windows, Ctrl-C does not interrupt a wait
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
