"""Options that were given, but do nothing beside the others. They are named, so that nobody relies on them."""

import argparse
import logging
from collections.abc import Iterator

log = logging.getLogger(__name__)


def _purposes(args: argparse.Namespace) -> Iterator[tuple[tuple[str, ...], str, object]]:
    """Some options' keys, what they are for, and whether that is in use."""
    given = vars(args).get
    has_file = given("file") or given("path") or given("paths")
    is_raw_pcm = given("stdin") and given("rate")
    has_server = given("web") or given("metrics") or given("control")
    yield ("device", "stdin", "jack", "file"), "when no FILE is named", not given("path")
    yield ("rate",), "--device and --stdin", given("device") or given("stdin")
    yield ("channels",), "--jack, and --stdin with --rate", given("jack") or is_raw_pcm
    yield ("sample_format",), "--stdin with --rate", is_raw_pcm
    yield ("host_api",), "--device", given("device")
    yield ("wait_for_device",), "--device and --jack", given("device") or given("jack") or has_server
    yield ("loop",), "--file", has_file or "file" not in args
    yield ("track", "start", "duration"), "files", has_file
    is_speech = not given("response")
    yield ("method", "max_sources", "ignore", "seat", "reference"), "recordings, not impulse responses", is_speech
    yield ("mic_height",), "the default method", given("method") == "default" or not is_speech
    yield ("jobs",), "takes that are analysed apart", not (given("join") or given("same_room"))


def name_idle_options(args: argparse.Namespace) -> None:
    """Log a warning for each."""
    for keys, purpose, is_in_use in _purposes(args):
        for key in keys:
            if args.texts.get(key) and not is_in_use:
                log.warning("--%s is for %s, and is passed over", key.replace("_", "-"), purpose)
