"""A summary as tables for people."""

import contextlib
import os
import shlex
import subprocess
import textwrap
from collections.abc import Sequence
from dataclasses import replace

from gtvv.core import InputError
from gtvv.core.descriptions.places import DeclaredSeat, checked_seats
from gtvv.core.room.naming import size_in_words
from gtvv.realtime.text import printable

from .display import WIDTH, print_table
from .summary import NamedWall, SourceSummary, Summary

_SOURCES_SHOWN = 16
_TALKERS_SHOWN = 8
_ECHOES_SHOWN = 12
_LISTED = 8
_ANGLES = ("azimuth, deg", "elevation, deg")


def clock(time_s: float) -> str:
    """Return a time as minutes and seconds, such as 1:05.2."""
    minutes, seconds = divmod(round(time_s, 1), 60)
    return f"{minutes:.0f}:{seconds:04.1f}"


def talkers(summary: Summary) -> list[tuple[str, SourceSummary]]:
    """Each source, with what to call it. The longest heard come first."""
    named = [(printable(source.name or f"source {source.id}"), source) for source in summary.sources]
    return sorted(named, key=lambda pair: -pair[1].heard_s)


def _figures(item: object, **digits: int) -> list[str]:
    """Those fields of a source, an echo or a wall, each with that many decimals."""
    values = ((getattr(item, name), count) for name, count in digits.items())
    return ["-" if value is None else f"{value:.{count}f}" for value, count in values]


def _some(items: Sequence[str]) -> str:
    return ", ".join(items[:_LISTED]) + (f" and {len(items) - _LISTED} more" if len(items) > _LISTED else "")


def _say(text: str) -> None:
    print(textwrap.fill(text, WIDTH, subsequent_indent="  ", break_on_hyphens=False))


def _source_row(source: SourceSummary) -> list[str]:
    ends = (source.path[0], source.path[-1]) if len(source.path) > 1 else (source,)
    angles = (" to ".join(f"{getattr(end, key):z.0f}" for end in ends) for key in ("azimuth_deg", "elevation_deg"))
    times = clock(source.spans_s[0][0]), clock(source.spans_s[-1][1]), f"{source.heard_s:.1f}"
    return [str(source.id), *times, *angles, *_figures(source, distance_m=2), str(source.channel or "-")]


def _print_arrivals(title: str, talker: SourceSummary, walls: Sequence[NamedWall], most_echoes: int | None) -> None:
    title = "No steady echoes were found" if most_echoes and not talker.reflections else title
    direct = _figures(talker, azimuth_deg=1, elevation_deg=1, distance_m=2)
    names = {w.id: w.name for w in walls}
    rows = [["direct", *direct, "", "", f"{talker.confidence:.2f}", ""]]
    for echo in talker.reflections[:most_echoes]:
        angles = _figures(echo, azimuth_deg=1, elevation_deg=1)
        rest = _figures(echo, delay_ms=2, gain=2, confidence=2)
        rows.append([names.get(echo.wall or 0, "echo"), *angles, "", *rest, f"{echo.seen:.0%}"])
    headings = ("", *_ANGLES, "range, m", "delay, ms", "gain", "confidence", "seen")
    kept = slice(None if most_echoes else -1)
    print_table(title, headings[kept], [row[kept] for row in rows])


def _print_walls(summary: Summary) -> None:
    digits = {"azimuth_deg": 1, "elevation_deg": 1, "distance_m": 2, "confidence": 2}
    if rows := [[wall.name, str(wall.id), *_figures(wall, **digits)] for wall in summary.walls]:
        size = size_in_words(vars(summary.room_size_m))
        print_table(
            f"Walls of a room {size}" if size else "Walls", ("", "id", *_ANGLES, "distance, m", "confidence"), rows
        )


def _print_decay(summary: Summary) -> None:
    known = [f"{time_s:.2f} s at {hz} Hz" for hz, time_s in summary.rt60_by_octave_s.items() if time_s]
    if summary.rt60_s:
        _say(f"The reverberation time is {summary.rt60_s:.2f} s: {', '.join(known)}.")
    sources = [source for source in summary.sources if source.c50_db is not None or source.response]
    if rows := [[str(source.id), *_figures(source, c50_db=1, drr_db=1), source.response or "-"] for source in sources]:
        kept = slice(None if any(source.response for source in sources) else -1)
        headings = ("source", "C50, dB", "direct over the rest, dB", "response")
        print_table("Clarity", headings[kept], [row[kept] for row in rows])


def _print_talker(name: str, talker: SourceSummary, walls: Sequence[NamedWall]) -> None:
    spans = _some([f"{clock(start)}-{clock(end)}" for start, end in talker.spans_s])
    title = name if talker.name else name.capitalize() + ", a steady noise," * talker.steady
    if len(path := talker.path) == 1:
        where = f"azimuth {talker.azimuth_deg:z.0f}, elevation {talker.elevation_deg:z.0f}"
        _say(f"{title} at {where}, heard for {talker.heard_s:.1f} s: {spans}")
        _print_arrivals("Its steady echoes", talker, walls, _ECHOES_SHOWN)
        return
    stops = path[:: -(-len(path) // _LISTED)]
    way = ", ".join(f"{leg.azimuth_deg:z.0f} ({clock((leg.start_s + leg.end_s) / 2)})" for leg in stops)
    _say(f"{title} moved through azimuths {way}; heard for {talker.heard_s:.1f} s: {spans}")
    _print_arrivals("Its echoes where it stayed longest", talker, walls, _ECHOES_SHOWN)


def _print_people(summary: Summary) -> None:
    """Print the people, and the options that would name them. Those are not wrapped, so that they can be pasted."""
    people = summary.people or ()
    rows = [[p.name, str(p.turns), f"{p.heard_s:.1f}", p.track or "-"] for p in people]
    sounds = {
        source.track: source for source in summary.sources if source.track not in (None, *(p.track for p in people))
    }
    rows += [[f"Sound {s.id}", str(len(s.spans_s)), f"{s.heard_s:.1f}", str(track)] for track, s in sounds.items()]
    if summary.rest_track:
        rows.append(["All the rest", "", "", summary.rest_track])
    print_table("People", ("", "turns", "heard, s", "track"), rows)
    if all(person.is_named for person in people):
        return
    seats: list[DeclaredSeat] = []
    for person in sorted(people, key=lambda person: (not person.is_named, -person.heard_s)):
        seat = DeclaredSeat(person.name, round(person.azimuth_deg), round(person.elevation_deg))
        with contextlib.suppress(InputError):
            seats = [*checked_seats([*seats, seat])]
    print(
        f"To name {'them' if len(seats) == len(people) else len(seats)}, put their names into these, and run it again:"
    )
    quote = subprocess.list2cmdline if os.name == "nt" else shlex.join
    print(" ", printable(quote([word for seat in seats for word in ("--seat", str(seat))])))


def print_summary(summary: Summary) -> None:
    """Print a summary on standard output."""
    print(printable(f"{summary.file}: order {summary.order}, {summary.sample_rate_hz} Hz"))
    if not (sources := summary.sources):
        print("No source was heard." if summary.frames else "Too short for a frame, which takes 64 ms.")
        return
    if summary.is_response:
        echoes = sorted(sources[0].reflections, key=lambda echo: echo.delay_ms)
        title = f"An impulse response, with its direct sound at {1000 * summary.start_s:.2f} ms"
        _print_arrivals(title, replace(sources[0], reflections=tuple(echoes)), summary.walls, None)
        _print_walls(summary)
        _print_decay(summary)
        return
    print(f"A source was heard in {summary.frames_heard / summary.frames:.0%} of {summary.frames} frames.\n")
    longest = sorted(sorted(sources, key=lambda source: -source.heard_s)[:_SOURCES_SHOWN], key=lambda s: s.id)
    title = "Sources" if len(longest) == len(sources) else f"The {len(longest)} longest of {len(sources)} sources"
    print_table(title, ("id", "from", "to", "heard, s", *_ANGLES, "range, m", "channel"), map(_source_row, longest))
    for name, talker in (everyone := talkers(summary))[:_TALKERS_SHOWN]:
        _print_talker(name, talker, summary.walls)
    if len(everyone) > _TALKERS_SHOWN:
        print(f"{len(everyone) - _TALKERS_SHOWN} more were heard for less time; --summary has them all.\n")
    _print_walls(summary)
    _print_decay(summary)
    if summary.people or summary.rest_track:
        _print_people(summary)
