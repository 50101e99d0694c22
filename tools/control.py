"""From --control and --state to the inbox of a service."""

import dataclasses

from gtvv.core import InputError
from gtvv.core.pipeline.arrangement import Arrangement, NamedSeat
from gtvv.realtime.control.inbox import Inbox
from gtvv.realtime.control.state_file import StateFile, load_state

from .outputs.destinations import check_destinations
from .settings.config import AnySettings


def open_inbox(settings: AnySettings) -> tuple[Inbox | None, AnySettings]:
    """The inbox, if the settings ask for one, and the settings to go on with.

    An inbox takes the seats and the ignored places over from the settings, and its state may need more channels.
    """
    if not (settings.control or settings.state):
        return None, settings
    if settings.method != "default":
        cure = "drop --method, or --control and --state"
        raise InputError(f"the method {settings.method} cannot be changed as it runs: {cure}")
    seats = tuple(NamedSeat(place, channel) for channel, place in enumerate(settings.seat, 1))
    from_options = Arrangement(seats, settings.ignore, settings.rotate or Arrangement.rotate)
    arrangement = from_options
    state = None
    if settings.state:
        outputs = [("--record", settings.record), ("--stems", settings.stems), ("--speaker", settings.speaker)]
        check_destinations(settings, [*outputs, ("--state", settings.state)])
        arrangement = load_state(settings.state, from_options)
        state = StateFile(settings.state, from_options, arrangement)
    channels = max([settings.max_sources, *(seat.channel for seat in arrangement.seats)])
    inbox = Inbox(arrangement, from_options.rotate, state)
    return inbox, dataclasses.replace(settings, seat=(), ignore=(), max_sources=channels)
