"""What the live commands share: signals, sinks and the service's life cycle."""

import argparse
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
from gtvv.realtime.control.inbox import Inbox
from gtvv.realtime.control.osc_port import ControlPort
from gtvv.realtime.listener import AddressAbsent
from gtvv.realtime.service import Service
from gtvv.realtime.sinks.base import Outputs, Sink
from gtvv.realtime.sinks.json_lines import JsonSink
from gtvv.realtime.sinks.late import LateSink
from gtvv.realtime.sinks.odas import OdasSink
from gtvv.realtime.sinks.recorder import Recorder
from gtvv.realtime.sinks.stems import StemsSink
from gtvv.realtime.sinks.systemd import SystemdSink
from gtvv.realtime.sinks.terminal import EventLog, TerminalSink, frame_table
from gtvv.realtime.sources.base import AudioSource

from . import logs
from .compiling import compile_kernels
from .outputs.destinations import check_destinations
from .settings.inputs import make_analyzer
from .signals import stop_on_signals

log = logging.getLogger(__name__)

_GIL_TURN_S = 0.0005  # how long a drawing or serving thread may keep the worker waiting


def makes_stems(args: argparse.Namespace) -> bool:
    """Whether the settings ask for stems: in a file, or on JACK ports unless they are turned off."""
    return bool(args.stems or (vars(args).get("jack") and args.method == "default" and "stems" not in args.texts))


def _server(open_sink: Callable[[], Sink], args: argparse.Namespace) -> Sink:
    """A service that waits for its device waits for its network address too."""
    try:
        return open_sink()
    except AddressAbsent as error:
        if not vars(args).get("wait_for_device"):
            raise
        log.warning("%s; waiting for it", error.cause)
        return LateSink(open_sink)


def _asked_sinks(args: argparse.Namespace, inbox: Inbox | None) -> Iterator[Sink]:
    control = inbox if inbox and args.control else None
    if control:
        yield _server(lambda: ControlPort(args.control, control), args)
        log.info(
            "changes are taken by OSC at %s%s", args.control, "" if args.control.is_loopback else ", with no password"
        )
    yield from (target.open(args.name, args.max_sources, makes_stems(args)) for target in args.osc)
    yield from (OdasSink(address, args.max_sources) for address in args.odas)
    if args.metrics:
        with optional("--metrics", "metrics"):
            from gtvv.realtime.sinks.metrics import MetricsSink
        yield _server(lambda: MetricsSink(args.metrics), args)
    if args.web:
        with optional("--web", "web"):
            from gtvv.realtime.monitor.changes import PageChanges
            from gtvv.realtime.monitor.server import MonitorSink
        token = secrets.token_urlsafe(16)
        yield _server(lambda: MonitorSink(args.web, args.name, PageChanges(control, token) if control else None), args)
        log.info("the monitor is at http://%s/", args.web)
        if control and not args.web.is_loopback:
            log.info("to make changes from another machine, add #token=%s to that address", token)
    if args.record:
        yield Recorder(args.record, args.name)


@contextlib.contextmanager
def open_outputs(
    args: argparse.Namespace,
    extra: Sequence[Sink] = (),
    draw: Callable[[Frame], RenderableType] = frame_table,
    inbox: Inbox | None = None,
) -> Iterator[Outputs]:
    """The sinks that the settings ask for."""
    check_destinations(args, [("--record", args.record), ("--stems", args.stems)])
    sinks = [*extra, inbox] if inbox else [*extra]
    with contextlib.closing(Outputs(sinks)) as outputs:
        for sink in _asked_sinks(args, inbox):
            sinks.append(sink)  # one by one, so that those already open are closed if the next is refused
        others = len(sinks) - len(extra) - ("osc" not in args.texts) - (1 + bool(args.control) if inbox else 0)
        if args.stems:
            sinks.append(StemsSink(args.stems, args.max_sources, essential=not others))
        if args.json:
            sinks.append(JsonSink(sys.stdout.fileno(), args.name, essential=not (others or args.stems)))
        if os.environ.get("NOTIFY_SOCKET"):
            sinks.append(SystemdSink(os.environ))
        if sys.stderr.isatty() and not (args.json and sys.stdout.isatty()):
            sinks.append(TerminalSink(Console(stderr=True), draw))
        else:
            logs.never_block()
            sinks.append(EventLog())
        yield outputs


def drain(outputs: Outputs, stop: threading.Event) -> None:
    """At the end of the input, wait for slow readers unless told to stop."""
    while not stop.is_set() and not outputs.drain(0.1):
        pass


def serve(source: AudioSource, args: argparse.Namespace, outputs: Outputs) -> None:
    """Run the service until its audio ends or a signal comes."""
    with contextlib.closing(source):
        service = Service(source, lambda info: make_analyzer(info, args, makes_stems(args)), outputs)
        service.prepare()
        compile_kernels(args.method, makes_stems(args))
        gc.freeze()  # a full collection over numba's objects would hold the worker up for several hops
        sys.setswitchinterval(_GIL_TURN_S)
        stop = stop_on_signals()
        service.run(stop)
    drain(outputs, stop)
