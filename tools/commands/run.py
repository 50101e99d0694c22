"""gtvv run"""

import argparse
import dataclasses
import sys

from gtvv.core import InputError
from gtvv.core.constants import MAX_REFERENCES
from gtvv.realtime.sources.base import AudioSource
from gtvv.realtime.sources.jack_ports import JackSource, JackStems, Patch

from .. import live, signals
from ..control import open_inbox
from ..settings import options
from ..settings.config import settle
from ..settings.idle_options import name_idle_options
from ..settings.inputs import open_file, wiring_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    options.add_options(
        parser,
        source=(*options.SOURCE, *options.EXCERPT),
        input=options.INPUT,
        analysis=options.ANALYSIS,
        output=(*options.OUTPUT, *options.STEMS),
        control=options.CONTROL,
        settings=options.CONFIG,
    )


def execute(args: argparse.Namespace) -> None:
    """Serve until the input ends or a signal comes."""
    signals.exit_on_signals()
    settle(args)
    inbox = open_inbox(args)
    source = open_source(args, args.max_sources * live.makes_stems(args))
    name_idle_options(args)
    with live.open_outputs(args, [JackStems(source)] if isinstance(source, JackSource) else [], inbox=inbox) as outputs:
        live.serve(source, args, outputs)


def _reference_ports(args: argparse.Namespace) -> int:
    if args.reference and (len(args.reference) > 1 or args.reference[0] >= MAX_REFERENCES):
        raise InputError(
            f"with --jack, --reference is how many ports to add for what is played: give 1 to {MAX_REFERENCES}"
        )
    return args.reference[0] + 1 if args.reference else 0


def open_source(args: argparse.Namespace, stem_ports: int = 0) -> AudioSource:
    """The one source that the settings name."""
    if sum(map(bool, (args.device, args.file, args.stdin, args.jack))) != 1:
        raise InputError("choose one source: --device NAME (see `gtvv devices`), --jack, --file PATH or --stdin")
    if "connect" in args.texts and not args.jack:
        raise InputError("--connect links JACK ports: add --jack, or use --device NAME")
    if args.jack:
        microphone = dataclasses.replace(wiring_of(args), reference=())
        inputs = args.channels or (None if args.connect else microphone.channels_needed())
        return JackSource(Patch(args.connect, inputs, stem_ports, _reference_ports(args)), args.wait_for_device)
    if args.device:
        from gtvv.realtime.sources.device import DeviceSource

        return DeviceSource(args.device, args.rate, args.wait_for_device, args.host_api)
    if args.file:
        from gtvv.realtime.sources.paced import PacedSource

        file = open_file([args.file], args)
        return PacedSource(file.info, file.blocks(args.loop))
    from gtvv.realtime.sources.pcm import PcmSource

    if not sys.stdin or sys.stdin.isatty():
        raise InputError("--stdin has no audio to read: pipe it in, as in `arecord ... | gtvv run --stdin ...`")
    if not args.rate:
        return PcmSource.from_wav(sys.stdin.fileno())
    if not args.channels:
        raise InputError("raw PCM does not say what it is: give --rate HZ and --channels N with --stdin")
    return PcmSource(sys.stdin.fileno(), args.rate, args.channels, args.sample_format)
