"""A live table for a terminal, and plain log lines for everywhere else."""

import logging
from collections.abc import Callable

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from gtvv.core import Frame, Source

from ..status import Status
from ..text import printable
from .base import Sink

log = logging.getLogger(__name__)

_REFLECTIONS_SHOWN = 8


def _label(source: Source) -> str:
    remark = printable(source.name) if source.name else "steady" if source.steady else None
    return f"source {source.id} ({remark})" if remark else f"source {source.id}"


def frame_table(frame: Frame) -> RenderableType:
    """The sources, each with its strongest reflections."""
    if not frame.sources:
        return Text("nothing heard", style="dim")
    table = Table("", box=None)
    for heading in ("azimuth", "elevation", "delay", "gain", "range", "confidence"):
        table.add_column(heading, justify="right")
    for source in frame.sources:
        distance = "" if source.distance_m is None else f"{source.distance_m:.2f} m"
        angles = f"{source.azimuth_deg:.1f}°", f"{source.elevation_deg:.1f}°"
        cells = Text(_label(source)), *angles, "", "", distance, f"{source.confidence:.2f}"
        table.add_row(*cells, style="bold" if source.active else "dim")
        for echo in source.reflections[: _REFLECTIONS_SHOWN // len(frame.sources) + 1]:
            angles = f"{echo.azimuth_deg:.1f}°", f"{echo.elevation_deg:.1f}°"
            table.add_row(
                "  echo", *angles, f"{echo.delay_ms:.2f} ms", f"{echo.gain:.2f}", "", f"{echo.confidence:.2f}"
            )
    return table


class TerminalSink(Sink):
    """Drawn from rich's own thread, out of the newest frame."""

    def __init__(self, console: Console, draw: Callable[[Frame], RenderableType] = frame_table) -> None:
        self._draw = draw
        self._frame = Frame(0, 0.0, ())
        self._status: Status | None = None
        self._live = Live(
            get_renderable=self._render, console=console, refresh_per_second=5, transient=True, redirect_stdout=False
        )

    def send(self, frame: Frame) -> None:
        """Keep the frame for the next redraw."""
        self._frame = frame

    def status(self, status: Status) -> None:
        """Keep the status for the next redraw. The first one opens the view."""
        first = self._status is None
        self._status = status
        if first:
            self._live.start()

    def close(self) -> None:
        """Give the terminal back."""
        self._live.stop()

    def _render(self) -> RenderableType:
        status = self._status or Status()
        if status.state != "running":
            return Text("waiting for audio", style="yellow")
        line = (
            f"{status.input} | {self._frame.time_s:.1f} s | load {status.load:.0%} | dropped {status.dropped_samples}"
        )
        return Group(Text(printable(line), style="cyan"), self._draw(self._frame))


class EventLog(Sink):
    """Logs each source as it comes and goes."""

    def __init__(self) -> None:
        self._heard: set[int] = set()

    def send(self, frame: Frame) -> None:
        """Log the changes since the last frame."""
        if (heard := {source.id for source in frame.sources}) == self._heard:
            return
        for source in frame.sources:
            if source.id not in self._heard:
                angles = source.azimuth_deg, source.elevation_deg
                log.info("%.1f s: %s at azimuth %.0f, elevation %.0f", frame.time_s, _label(source), *angles)
        for gone in self._heard - heard:
            log.info("%.1f s: source %d gone", frame.time_s, gone)
        self._heard = heard
