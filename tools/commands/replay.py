"""gtvv replay"""

import argparse

from gtvv.core import InputError
from gtvv.realtime.replay import read_frames, replay

from .. import live, signals
from ..settings import options
from ..settings.config import settle
from ..settings.options import Option


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("path", type=options.file_path, metavar="PATH", help="frames from --record or --json")
    options.add_options(
        parser, replay=[Option("loop", "repeat until stopped")], output=options.OUTPUT, settings=options.CONFIG
    )
    options.leave_unset(parser, (*options.ANALYSIS, *options.STEMS))


def execute(args: argparse.Namespace) -> None:
    """Send the frames to the sinks."""
    stop = signals.stop_on_signals()
    settle(args)
    if args.path.is_file():
        next(read_frames(args.path))  # refuse a wrong file before any sink opens
        if args.record and args.record.exists() and args.record.samefile(args.path):
            raise InputError(f"{args.path} cannot be replayed into itself: give --record another path")
    with live.open_outputs(args) as outputs:
        replay(args.path, outputs, stop, args.loop)
        live.drain(outputs, stop)
