"""From --control and --state to the inbox of a service."""

import argparse

from gtvv.core import InputError
from gtvv.core.arrangement import Arrangement, NamedSeat
from gtvv.realtime.control.inbox import Inbox
from gtvv.realtime.control.state_file import StateFile, load_state

from .outputs.destinations import check_destinations


def open_inbox(args: argparse.Namespace) -> Inbox | None:
    """If the settings ask for one. It takes their seats and ignored places over, and may raise `max_sources`."""
    if not (args.control or args.state):
        return None
    if args.method != "default":
        raise InputError(
            f"the method {args.method} cannot be changed as it runs: drop --method, or --control and --state"
        )
    from gtvv.core.sources.zones import checked

    seats = tuple(NamedSeat(place, channel) for channel, place in enumerate(args.seat, 1))
    arrangement = options = Arrangement(seats, checked(args.ignore), args.rotate or Arrangement.rotate)
    args.seat, args.ignore, state = [], [], None
    if args.state:
        check_destinations(args, [("--record", args.record), ("--stems", args.stems), ("--state", args.state)])
        arrangement = load_state(args.state, options)
        state = StateFile(args.state, options, arrangement)
        args.max_sources = max([args.max_sources, *(seat.channel for seat in arrangement.seats)])
    return Inbox(arrangement, options.rotate, state)
