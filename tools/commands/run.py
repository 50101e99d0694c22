"""gtvv run"""

import sys
from dataclasses import replace

from gtvv.core import InputError
from gtvv.core.constants import MAX_REFERENCES
from gtvv.core.input.wiring import channels_needed
from gtvv.realtime.sources.base import AudioSource
from gtvv.realtime.sources.jack_ports import JackSource, JackStems, Patch

from .. import live, signals
from ..control import open_inbox
from ..settings.idle_options import name_idle_options
from ..settings.inputs import open_file
from ..settings.record import (
    ANALYSIS,
    CONFIG,
    CONTROL,
    EXCERPT,
    INPUT,
    OUTPUT,
    SOURCE,
    STEMS,
    Settings,
)

SETTINGS = Settings
OPTIONS = {
    "source": (*SOURCE, *EXCERPT),
    "input": INPUT,
    "analysis": ANALYSIS,
    "output": (*OUTPUT, *STEMS),
    "control": CONTROL,
    "settings": CONFIG,
}


def execute(settings: Settings) -> None:
    """Serve until the input ends or a signal comes."""
    signals.exit_on_signals()
    inbox, settings = open_inbox(settings)
    source = open_source(settings, settings.max_sources * live.makes_stems(settings), live.makes_feed(settings))
    name_idle_options(settings)
    with live.open_outputs(
        settings, [JackStems(source)] if isinstance(source, JackSource) else [], inbox=inbox
    ) as outputs:
        live.serve(source, settings, outputs)


def _reference_ports(settings: Settings) -> int:
    if settings.reference and (len(settings.reference) > 1 or settings.reference[0] >= MAX_REFERENCES):
        raise InputError(
            f"with --jack, --reference is how many ports to add for what is played: give 1 to {MAX_REFERENCES}"
        )
    return settings.reference[0] + 1 if settings.reference else 0


def open_source(settings: Settings, stem_ports: int = 0, has_feed: bool = False) -> AudioSource:
    """The one source that the settings name."""
    if sum(map(bool, (settings.device, settings.file, settings.stdin, settings.jack))) != 1:
        raise InputError("choose one source: --device NAME (see `gtvv devices`), --jack, --file PATH or --stdin")
    if "connect" in settings.given and not settings.jack:
        raise InputError("--connect links JACK ports: add --jack, or use --device NAME")
    if settings.jack:
        microphone = replace(settings, reference=())
        inputs = settings.channels or (None if settings.connect else channels_needed(microphone))
        return JackSource(
            Patch(settings.connect, inputs, stem_ports, _reference_ports(settings), has_feed), settings.wait_for_device
        )
    if settings.device:
        from gtvv.realtime.sources.device import DeviceSource

        return DeviceSource(settings.device, settings.rate, settings.wait_for_device, settings.host_api)
    if settings.file:
        from gtvv.realtime.sources.paced import PacedSource

        file = open_file([settings.file], settings)
        return PacedSource(file.info, file.blocks(settings.loop))
    from gtvv.realtime.sources.pcm import PcmSource

    if not sys.stdin or sys.stdin.isatty():
        raise InputError("--stdin has no audio to read: pipe it in, as in `arecord ... | gtvv run --stdin ...`")
    if not settings.rate:
        return PcmSource.from_wav(sys.stdin.fileno())
    if not settings.channels:
        raise InputError("raw PCM does not say what it is: give --rate HZ and --channels N with --stdin")
    return PcmSource(sys.stdin.fileno(), settings.rate, settings.channels, settings.sample_format)
