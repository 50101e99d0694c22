"""A picture of a file: directions over time, the map of reflections and the echogram."""

import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gtvv.core import Frame
from gtvv.realtime.text import printable

_MOST_FRAMES = 2000
_LAST_DELAY_MS = 32
_NAMED_SOURCES = 8
_BY_DELAY: dict[str, Any] = {
    "cmap": "viridis_r",
    "vmin": 0,
    "vmax": _LAST_DELAY_MS,
    "linewidths": 0,
    "rasterized": True,
}


class Plot:
    """Keeps evenly spaced frames, thinning them as the file goes on."""

    def __init__(self) -> None:
        self._frames: list[Frame] = []
        self._step = 1

    def add(self, frames: Iterable[Frame]) -> None:
        """Take in frames."""
        self._frames += [frame for frame in frames if frame.frame % self._step == 0]
        if len(self._frames) > _MOST_FRAMES:
            self._step *= 2
            self._frames = [frame for frame in self._frames if frame.frame % self._step == 0]

    def save(self, path: Path, title: str) -> None:
        """Draw to `path`, in the format that its suffix names."""
        heard = [(frame.time_s, source) for frame in self._frames for source in frame.sources]
        sources = np.array([(t, s.id, s.azimuth_deg, s.elevation_deg) for t, s in heard]).reshape(-1, 4)
        echoes = np.array(
            [(e.azimuth_deg, e.elevation_deg, e.delay_ms, e.gain) for _, s in heard for e in s.reflections]
        ).reshape(-1, 4)
        figure = Figure((12, 8), layout="constrained")
        figure.suptitle(printable(title) + ("" if heard else ": no source was heard"), parse_math=False)
        axes = figure.subplot_mosaic(
            [["azimuth", "elevation"], ["map", "echogram"]], height_ratios=(2, 3), width_ratios=(3, 2)
        )
        end_s = self._frames[-1].time_s if self._frames else 1
        _draw_tracks(axes["azimuth"], sources[:, [0, 1, 2]], "Azimuth, degrees (left is positive)", 180, end_s)
        _draw_tracks(axes["elevation"], sources[:, [0, 1, 3]], "Elevation, degrees (up is positive)", 90, end_s)
        _draw_echoes(axes["map"], axes["echogram"], sources, echoes)
        with warnings.catch_warnings(action="ignore"):  # of glyphs that the font lacks
            figure.savefig(path, dpi=110)


def _draw_tracks(axes: Axes, rows: np.ndarray, title: str, limit_deg: int, end_s: float) -> None:
    identities = np.unique(rows[:, 1])
    for identity in identities:
        axes.plot(*rows[rows[:, 1] == identity][:, [0, 2]].T, ".", markersize=3, label=f"source {identity:.0f}")
    axes.set(
        title=title,
        xlabel="time, s",
        xlim=(0, end_s),
        ylim=(-limit_deg, limit_deg),
        yticks=np.linspace(-limit_deg, limit_deg, 5),
    )
    axes.grid(alpha=0.3)
    if 0 < len(identities) <= _NAMED_SOURCES and limit_deg == 90:
        axes.legend(markerscale=3, ncols=2)


def _draw_echoes(sphere: Axes, echogram: Axes, sources: np.ndarray, echoes: np.ndarray) -> None:
    azimuth_deg, elevation_deg, delay_ms, gain = echoes.T
    dots = sphere.scatter(azimuth_deg, elevation_deg, 300 * gain.clip(0, 1), delay_ms, **_BY_DELAY)
    sphere.plot(*sources[:, 2:].T, "+", color="crimson", markersize=12, label="direct sound", rasterized=True)
    sphere.set(
        title="Reflections, sized by gain",
        xlabel="azimuth, degrees",
        ylabel="elevation, degrees",
        xlim=(180, -180),
        ylim=(-90, 90),
    )
    sphere.set_xticks([180, 90, 0, -90, -180], ["180\nback", "90\nleft", "0\nfront", "-90\nright", "-180\nback"])
    sphere.legend(loc="upper right")
    sphere.figure.colorbar(dots, label="delay, ms")
    echogram.scatter(delay_ms, 20 * np.log10(gain), 8, delay_ms, **_BY_DELAY)
    echogram.vlines(0, -36, 0, "crimson")
    echogram.set(title="Echogram", xlabel="delay, ms", ylabel="gain, dB", xlim=(-1, _LAST_DELAY_MS), ylim=(-36, 6))
    for axes in (sphere, echogram):
        axes.grid(alpha=0.3)
