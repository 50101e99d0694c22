"""What the live commands share: signals, sinks and the service's life cycle."""

import contextlib
import gc
import logging
import os
import secrets
import sys
import threading
from collections.abc import Callable, Iterator, Sequence

from rich.console import Console, RenderableType

from gtvv.core import Frame
from gtvv.core.extras import optional
from gtvv.realtime.address import Address
from gtvv.realtime.control.inbox import Inbox
from gtvv.realtime.control.osc_port import ControlPort
from gtvv.realtime.listener import AddressAbsent
from gtvv.realtime.service import Service
from gtvv.realtime.sinks.base import Outputs, Sink
from gtvv.realtime.sinks.json_lines import JsonSink
from gtvv.realtime.sinks.late import LateSink
from gtvv.realtime.sinks.odas import OdasSink
from gtvv.realtime.sinks.recorder import Recorder
from gtvv.realtime.sinks.stems import SpeakerSink, StemsSink
from gtvv.realtime.sinks.systemd import SystemdSink
from gtvv.realtime.sinks.terminal import EventLog, TerminalSink, frame_table
from gtvv.realtime.sources.base import AudioSource

from . import logs
from .compiling import compile_kernels
from .outputs.destinations import check_destinations
from .settings.inputs import make_pipeline
from .settings.record import Settings
from .signals import stop_on_signals

log = logging.getLogger(__name__)

_GIL_TURN_S = 0.0005  # A drawing or serving thread may keep the worker waiting for this long.


def makes_stems(settings: Settings) -> bool:
    """Whether the settings ask for stems: in a file, or on JACK ports unless they are turned off."""
    return bool(settings.stems or (settings.jack and settings.method == "default" and "stems" not in settings.given))


def makes_feed(settings: Settings) -> bool:
    """Whether the settings ask for the speaker feed. JACK has a port for it beside those of the stems."""
    return bool(settings.speaker or (settings.jack and makes_stems(settings)))


def _server(address: Address, open_sink: Callable[[], Sink], settings: Settings) -> Sink:
    """Open a server. A service that waits for its device waits for its network address too."""
    try:
        return open_sink()
    except AddressAbsent as error:
        if not settings.wait_for_device:
            raise
        log.warning("%s; waiting for it", error.cause)
        return LateSink(address, open_sink)


def _asked_sinks(settings: Settings, inbox: Inbox | None) -> Iterator[Sink]:
    control = inbox if inbox and settings.control else None
    if control and (port := settings.control):
        yield _server(port, lambda: ControlPort(port, control), settings)
        log.info(
            "changes are taken by OSC at %s%s",
            settings.control,
            "" if settings.control.is_loopback else ", with no password",
        )
    # If objects kept to the channels of a file that has more of those, a fifth person would get none.
    follows_stems = makes_stems(settings) and settings.stem_channels == settings.max_sources
    yield from (target.open(settings.name, settings.max_sources, follows_stems) for target in settings.osc)
    yield from (OdasSink(address, settings.max_sources) for address in settings.odas)
    if metrics := settings.metrics:
        with optional("--metrics", "metrics"):
            from gtvv.realtime.sinks.metrics import MetricsSink
        yield _server(metrics, lambda: MetricsSink(metrics), settings)
    if web := settings.web:
        with optional("--web", "web"):
            from gtvv.realtime.monitor.changes import PageChanges
            from gtvv.realtime.monitor.server import MonitorSink
        token = secrets.token_urlsafe(16)
        yield _server(
            web, lambda: MonitorSink(web, settings.name, PageChanges(control, token) if control else None), settings
        )
        log.info("the monitor is at http://%s/", settings.web)
        if control and not settings.web.is_loopback:
            log.info("to make changes from another machine, add #token=%s to that address", token)
    if settings.record:
        yield Recorder(settings.record, settings.name)


@contextlib.contextmanager
def open_outputs(
    settings: Settings,
    extra: Sequence[Sink] = (),
    draw: Callable[[Frame], RenderableType] = frame_table,
    inbox: Inbox | None = None,
) -> Iterator[Outputs]:
    """The sinks that the settings ask for."""
    check_destinations(
        settings, [("--record", settings.record), ("--stems", settings.stems), ("--speaker", settings.speaker)]
    )
    sinks = [*extra, inbox] if inbox else [*extra]
    with contextlib.closing(Outputs(sinks)) as outputs:
        for sink in _asked_sinks(settings, inbox):
            # They are added one by one, so that those already open are closed if the next is refused.
            sinks.append(sink)
        others = len(sinks) - len(extra) - ("osc" not in settings.given) - (1 + bool(settings.control) if inbox else 0)
        if settings.stems:
            sinks.append(StemsSink(settings.stems, settings.stem_channels, essential=not others))
        if settings.speaker:
            sinks.append(SpeakerSink(settings.speaker, essential=not (others or settings.stems)))
        if settings.json:
            is_alone = not (others or settings.stems or settings.speaker)
            sinks.append(JsonSink(sys.stdout.fileno(), settings.name, essential=is_alone))
        if os.environ.get("NOTIFY_SOCKET"):
            sinks.append(SystemdSink(os.environ))
        if sys.stderr.isatty() and not (settings.json and sys.stdout.isatty()):
            sinks.append(TerminalSink(Console(stderr=True), draw))
        else:
            logs.never_block()
            sinks.append(EventLog())
        yield outputs


def drain(outputs: Outputs, stop: threading.Event) -> None:
    """At the end of the input, wait for slow readers unless told to stop."""
    while not stop.is_set() and not outputs.drain(0.1):
        pass


def serve(source: AudioSource, settings: Settings, outputs: Outputs) -> None:
    """Run the service until its audio ends or a signal comes."""
    with contextlib.closing(source):
        has_feed = makes_feed(settings)
        separates = has_feed or makes_stems(settings)
        service = Service(source, lambda info: make_pipeline(info, settings, separates, has_feed=has_feed), outputs)
        service.prepare()
        has_changes = bool(settings.control or settings.state)
        compile_kernels(settings.method, stems=separates, reference=bool(settings.reference), changes=has_changes)
        gc.freeze()  # A full collection over numba's objects would hold the worker up for several hops.
        sys.setswitchinterval(_GIL_TURN_S)
        stop = stop_on_signals()
        service.run(stop)
    drain(outputs, stop)
