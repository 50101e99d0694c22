"""A picture of a file: directions over time, each talker's echoes, the room's decay, and a plan of the room."""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gtvv.core import Frame
from gtvv.core.constants import HOP_S
from gtvv.core.numerics.directions import to_azimuth_elevation, unit_vector
from gtvv.core.room.acoustics import Acoustics
from gtvv.core.room.naming import size_in_words
from gtvv.realtime.text import printable

from ..outputs.drafts import Output, writing
from ..outputs.provenance import PLOT_MARK
from .labels import Label, place_labels
from .summary import Echo, Leg, NamedWall, SourceSummary, Summary
from .summary_text import talkers

_MAX_FRAMES = 4000
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#8c564b")
_OTHERS = "#aaaaaa"
_WALL = "#444444"
_OCTAVE_SHADES = np.linspace(0, 0.9, 5)
_MIN_DB = -36
_MINUTES_FROM_S = 300


class _Talker(NamedTuple):
    name: str
    colour: str
    described: SourceSummary


class Plot:
    """Keeps evenly spaced frames, thinning them as the file goes on."""

    def __init__(self) -> None:
        # Each point is a frame's number and time, and a source's id, azimuth and elevation.
        self._points: list[tuple[int, float, int, float, float]] = []
        self._step = 1

    def add(self, frames: Iterable[Frame]) -> None:
        """Take in frames."""
        for frame in frames:
            if frame.frame % self._step == 0:
                self._points += [
                    (frame.frame, frame.time_s, s.id, s.azimuth_deg, s.elevation_deg) for s in frame.sources if s.active
                ]
        if len(self._points) > _MAX_FRAMES:
            self._step *= 2
            self._points = [point for point in self._points if point[0] % self._step == 0]

    def save(self, output: Output, summary: Summary, acoustics: Acoustics, take_mark: str) -> None:
        """Draw to a file, in the format that its suffix names."""
        everyone = talkers(summary)
        shown = [_Talker(name, colour, talker) for (name, talker), colour in zip(everyone, _COLOURS, strict=False)]
        is_response = summary.is_response
        figure = Figure((13, 9) if is_response else (16, 9), layout="constrained")
        figure.suptitle(
            printable(Path(summary.file).name) + ("" if shown else ": no source was heard"), parse_math=False
        )
        if is_response:
            axes = figure.subplot_mosaic([["map", "plan"], ["echogram", "decay"]], width_ratios=(3, 2))
        else:
            rows: Any = [["azimuth"] * 2 + ["plan"], ["elevation"] * 2 + ["plan"], ["map", "echogram", "decay"]]
            axes = figure.subplot_mosaic(rows, height_ratios=(3, 2, 4), width_ratios=(4, 3, 3))
            self._draw_tracks(axes["azimuth"], axes["elevation"], shown, summary)
            keys = [(t.name, t.colour) for t in shown] + [("others", _OTHERS)] * (len(everyone) > len(shown))
            if handles := [Line2D([], [], marker="o", ls="", color=colour, label=name) for name, colour in keys]:
                legend = figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False)
                for text in legend.get_texts():
                    text.set_parse_math(False)
        labels = _draw_plan(axes["plan"], shown, summary)
        labels += _draw_echoes(axes["map"], axes["echogram"], shown, summary)
        _draw_decay(axes["decay"], acoustics)
        if summary.line_axis:
            _draw_twins(axes, shown, np.array(summary.line_axis))
        for panel in axes.values():
            panel.grid(alpha=0.3)
        with warnings.catch_warnings(action="ignore"):  # matplotlib warns of glyphs that the font lacks.
            place_labels(figure, labels)
            with writing(output) as path:
                kind = output.path.suffix.lower().removeprefix(".")
                figure.savefig(path, format=kind, dpi=110, metadata={"Title": f"{PLOT_MARK}; {take_mark}"})

    def _draw_tracks(self, azimuth: Axes, elevation: Axes, shown: list[_Talker], summary: Summary) -> None:
        colours = {talker.described.id: talker.colour for talker in shown}
        _, times_s, ids, *angles_deg = np.reshape(self._points, (-1, 5)).T
        unit, unit_s = ("minutes", 60) if summary.end_s > _MINUTES_FROM_S else ("s", 1)
        span = (summary.start_s / unit_s, (summary.end_s + 0.1) / unit_s)
        titles = ("Azimuth, degrees (left is positive)", "Elevation, degrees (up is positive)")
        for axes, values, title, limit in zip((azimuth, elevation), angles_deg, titles, (180, 90), strict=True):
            axes.scatter(times_s / unit_s, values, 6, [colours.get(i, _OTHERS) for i in ids], lw=0, rasterized=True)
            axes.set(title=title, xlim=span, ylim=(-limit, limit), yticks=np.linspace(-limit, limit, 5))
        elevation.set_xlabel(f"time, {unit}")


def _columns(echoes: Sequence[Echo], *keys: str) -> Any:
    return np.array([[getattr(echo, key) for key in keys] for echo in echoes], float).reshape(-1, len(keys)).T


def _area(levels_db: Any) -> Any:
    """Return the area of an echo's dot, in square points."""
    return (0.5 * np.clip(levels_db - _MIN_DB, 4, -_MIN_DB)) ** 2


def _draw_echoes(sphere: Axes, echogram: Axes, shown: list[_Talker], summary: Summary) -> list[Label]:
    labels = list[Label]()
    names = {wall.id: wall.name for wall in summary.walls}
    for _, colour, talker in shown[::-1]:
        azimuths, elevations, delays_ms, gains = _columns(
            talker.reflections, "azimuth_deg", "elevation_deg", "delay_ms", "gain"
        )
        levels_db = 20 * np.log10(gains + 1e-9)
        sphere.scatter(azimuths, elevations, _area(levels_db), colour, alpha=0.55, lw=0)
        sphere.plot(talker.azimuth_deg, talker.elevation_deg, "*", color=colour, markersize=16, mec="black")
        for i in range(min(len(gains), 12 // len(shown))):
            words = f"{names.get(talker.reflections[i].wall or 0, '')} {delays_ms[i]:.1f}".strip()
            labels.insert(i, Label(sphere, (azimuths[i], elevations[i]), words, colour))
        echogram.vlines(delays_ms, _MIN_DB, levels_db, colour, lw=1, alpha=0.6)
        echogram.plot(delays_ms, levels_db, "o", color=colour, markersize=4)
    sphere.set(title="Direct sound (stars) and echoes, with their delay in ms", ylabel="elevation, degrees")
    keys = [Line2D([], [], marker="o", ls="", ms=_area(db) ** 0.5, color=_OTHERS, label=f"{db} dB") for db in (-6, -18)]
    sphere.legend(handles=keys, loc="lower right", bbox_to_anchor=(1, -0.25), ncols=2, frameon=False, fontsize=8)
    sphere.set(xlim=(180, -180), ylim=(-90, 90))
    sphere.set_xticks([180, 90, 0, -90, -180], ["180\nback", "90\nleft", "0\nfront", "-90\nright", "-180\nback"])
    echogram.vlines(0, _MIN_DB, 0, "black")
    echogram.set(title="Echoes against the direct sound", xlabel="delay, ms", ylabel="gain, dB")
    echogram.set(xlim=(-1, 100 if summary.is_response else 32), ylim=(_MIN_DB, 6))
    return labels


def _draw_decay(axes: Axes, acoustics: Acoustics) -> None:
    for (hz, levels_db), colour in zip(acoustics.levels_db.items(), colormaps["viridis"](_OCTAVE_SHADES), strict=False):
        if rt60_s := acoustics.rt60_by_octave_s[str(hz)]:
            axes.plot(HOP_S * np.arange(len(levels_db)), levels_db, color=colour, label=f"{hz} Hz: {rt60_s:.2f} s")
    if axes.lines:
        axes.legend(frameon=False, fontsize=8)
    title = f"Decay: the reverberation time is {acoustics.rt60_s:.2f} s" if acoustics.rt60_s else "Decay: not known"
    axes.set(title=title, xlabel="time after a sound, s", ylabel="level, dB", xlim=(0, 0.8), ylim=(-50, 10))


def _draw_twins(axes: dict[str, Axes], shown: list[_Talker], line_axis: np.ndarray) -> None:
    """Draw each talker's mirror image, which a line of capsules cannot tell from them."""
    for _, colour, talker in shown:
        towards = np.array(unit_vector(talker.azimuth_deg, talker.elevation_deg))
        front, left, up = 2 * (towards @ line_axis) * line_axis - towards
        axes["map"].plot(*to_azimuth_elevation(front, left, up), "*", color=colour, markersize=16, alpha=0.3)
        reach_m = 0.8 * axes["plan"].get_ylim()[1]
        axes["plan"].plot((0, reach_m * left), (0, reach_m * front), "--", color=colour, alpha=0.3)
    axes["map"].set_xlabel("A line of capsules hears front and back alike: a talker may as well be at the pale star")


def _from_above(place: SourceSummary | Leg | NamedWall, distance_m: float) -> tuple[float, float]:
    """Metres to the left and to the front."""
    front, left, _ = unit_vector(place.azimuth_deg, place.elevation_deg)
    return distance_m * left, distance_m * front


def _draw_plan(axes: Axes, shown: list[_Talker], summary: Summary) -> list[Label]:
    walls = summary.walls
    labels = list[Label]()
    upright = [wall for wall in walls if abs(wall.elevation_deg) < 45]
    distances_m = [wall.distance_m for wall in upright] + [talker.described.distance_m or 0 for talker in shown]
    reach_m = 0.4 + max([2.0, *distances_m])
    for wall in upright:
        left, front = _from_above(wall, wall.distance_m / math.cos(math.radians(wall.elevation_deg)) ** 2)
        axes.axline((left, front), (left + front, front - left), color=_WALL, lw=2.5, alpha=wall.confidence)
        labels.append(Label(axes, (left, front), f"{wall.name}, {wall.distance_m:.2f} m", _WALL))
    for name, colour, talker in shown:
        ranged = [_from_above(leg, leg.distance_m) for leg in talker.path if leg.distance_m]
        if ranged:
            axes.plot(*np.transpose(ranged), "o-", color=colour, markersize=4 if len(ranged) > 1 else 10)
        else:
            ranged = [_from_above(replace(talker, elevation_deg=0), 0.8 * reach_m)]
            axes.plot(*np.transpose([(0, 0), *ranged]), "--", color=colour)
        labels.insert(0, Label(axes, ranged[-1], name, colour))
    axes.plot(0, 0, "k+", markersize=12)
    levels = ", ".join(f"{wall.name} {wall.distance_m:.2f} m" for wall in walls if wall not in upright)
    size = size_in_words(vars(summary.room_size_m))
    notes = ("left, m", levels if walls else "no walls were found", size and f"the room is {size}")
    axes.set(title="From above; dashed where the range is unknown", xlabel="\n".join(filter(None, notes)))
    axes.set(xlim=(reach_m, -reach_m), ylim=(-reach_m, reach_m), aspect="equal", ylabel="front, m")
    return labels
