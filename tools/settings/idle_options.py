"""Options that were given, but do nothing beside the others. They are named, so that nobody relies on them."""

import logging
from collections.abc import Iterator

from gtvv.core.errors import option
from gtvv.core.settings import options_of

from .record import EXCERPT, Settings

log = logging.getLogger(__name__)


def _purposes(settings: Settings) -> Iterator[tuple[tuple[str, ...], str, object]]:
    """Some options' names, what they are for, and whether that is in use."""
    has_file = settings.file or settings.paths
    is_raw_pcm = settings.stdin and settings.rate
    has_server = settings.web or settings.metrics or settings.control
    yield ("device", "stdin", "jack", "file"), "when no FILE is named", not settings.paths
    yield ("rate",), "--device and --stdin", settings.device or settings.stdin
    yield ("channels",), "--jack, and --stdin with --rate", settings.jack or is_raw_pcm
    yield ("sample_format",), "--stdin with --rate", is_raw_pcm
    yield ("host_api",), "--device", settings.device
    yield ("wait_for_device",), "--device and --jack", settings.device or settings.jack or has_server
    yield ("loop", *EXCERPT), "files", has_file
    for_recordings = ("method", "max_sources", "ignore", "seat", "reference")
    yield for_recordings, "recordings, not impulse responses", not settings.response
    yield ("mic_height_m",), "the default method", settings.method == "default" or settings.response
    has_audio = settings.stems or settings.speaker or settings.jack or settings.split or settings.adm
    yield ("dereverb",), "stems, tracks and the speaker feed", has_audio
    yield ("jobs",), "takes that are analysed apart", not (settings.join or settings.same_room)


def name_idle_options(settings: Settings) -> None:
    """Log a warning for each option that has no effect."""
    for names, purpose, is_in_use in _purposes(settings):
        for name in names:
            if settings.given.get(name) and not is_in_use:
                log.warning("%s is for %s, and is passed over", option(options_of(Settings)[name].flag), purpose)
