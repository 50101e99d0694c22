"""gtvv run"""

import argparse
import sys

from gtvv.core import InputError
from gtvv.realtime.sources.base import AudioSource

from .. import live
from ..settings import options
from ..settings.config import settle
from ..settings.inputs import open_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    options.add_options(
        parser,
        source=options.SOURCE,
        input=options.INPUT,
        analysis=options.ANALYSIS,
        output=(*options.OUTPUT, *options.STEMS),
        settings=options.CONFIG,
    )


def execute(args: argparse.Namespace) -> None:
    """Serve until the input ends or a signal comes."""
    live.exit_on_signals()
    settle(args)
    source = open_source(args)
    with live.open_outputs(args) as outputs:
        live.serve(source, args, outputs)


def open_source(args: argparse.Namespace) -> AudioSource:
    """The one source that the settings name."""
    if sum(map(bool, (args.device, args.file, args.stdin))) != 1:
        raise InputError("choose one source: --device NAME (see `gtvv devices`), --file PATH or --stdin")
    if args.device:
        from gtvv.realtime.sources.device import DeviceSource

        return DeviceSource(args.device, args.rate, args.wait_for_device)
    if args.file:
        from gtvv.realtime.sources.paced import PacedSource

        file = open_file(args.file, args)
        return PacedSource(file.info, file.blocks(args.loop))
    from gtvv.realtime.sources.pcm import PcmSource

    if not (args.rate and args.channels):
        raise InputError("raw PCM does not say what it is: give --rate HZ and --channels N with --stdin")
    if not sys.stdin or sys.stdin.isatty():
        raise InputError("--stdin has no audio to read: pipe it in, as in `arecord -t raw ... | gtvv run --stdin ...`")
    return PcmSource(sys.stdin.fileno(), args.rate, args.channels, args.sample_format)
