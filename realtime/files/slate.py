"""What places a take in an editor's project: its timecode, date and slate."""

import contextlib
import dataclasses
import html
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from fractions import Fraction

_KEPT_TAGS = ("PROJECT", "SCENE", "TAKE", "TAPE", "CIRCLED", "TIMECODE_RATE", "TIMECODE_FLAG")
_DATE_AND_TIME = slice(320, 338)  # These are places in `bext`, by EBU Tech 3285.
_TIME_REFERENCE = slice(338, 346)
_TIMECODE = re.compile(r"(\d\d):(\d\d):(\d\d)([:;.])(\d{2,3})", re.ASCII)


@dataclass(frozen=True)
class Slate:
    """A take's time and notes. A take that says nothing starts at midnight."""

    start_sample: int = 0  # Samples since midnight.
    date_and_time: bytes = b""  # These are in the form that `bext` has.
    notes: Mapping[str, str] = field(default_factory=dict)  # They are keyed by their tags in iXML.


def _tagged(ixml: str, tag: str) -> str:
    return html.unescape(found[1]).strip() if (found := re.search(f"<{tag}>([^<]{{0,256}})</", ixml)) else ""


def from_chunks(bext: bytes, ixml: bytes) -> Slate:
    """Read the slate from any bytes. The time in iXML counts where `bext` has none."""
    text = ixml.decode(errors="replace")
    halves = [_tagged(text, f"TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_{half}") for half in ("HI", "LO")]
    high, low = (int(half) % 2**32 if half.isdecimal() else 0 for half in halves)
    start_sample = int.from_bytes(bext[_TIME_REFERENCE], "little") or high << 32 | low
    return Slate(start_sample, bext[_DATE_AND_TIME], {tag: note for tag in _KEPT_TAGS if (note := _tagged(text, tag))})


def dated(slate: Slate, fallback_s: float) -> Slate:
    """The slate with its date and time as `yyyy-mm-ddhh:mm:ss`, which are those of `fallback_s` if it has none.

    Args:
        slate: A take's. Recorders part the numbers of a date with all sorts of characters.
        fallback_s: Seconds since 1970, such as the time at which the take's file was last changed.
    """
    when = datetime.fromtimestamp(max(fallback_s, 0))
    if numbers := re.match(rb"(\d{4}).(\d\d).(\d\d)(?:(\d\d).(\d\d).(\d\d))?", slate.date_and_time):
        year, month, day, hour, minute, second = map(int, numbers.groups(b"0"))
        with contextlib.suppress(ValueError):
            when = datetime(year, month, day, hour, minute, second)
    return dataclasses.replace(slate, date_and_time=when.isoformat(timespec="seconds").replace("T", "").encode())


def from_timecode(timecode: str, frames_per_second: Fraction | None, rate_hz: int) -> Slate:
    """Read a camera's HH:MM:SS:FF. A semicolon before the frames means drop-frame timecode."""
    if not (frames_per_second and (parts := _TIMECODE.fullmatch(timecode))):
        return Slate()
    minutes = 60 * int(parts[1]) + int(parts[2])
    counted = round(frames_per_second)
    drops = parts[4] != ":"
    frames = (
        (60 * minutes + int(parts[3])) * counted + int(parts[5]) - drops * counted // 15 * (minutes - minutes // 10)
    )
    notes = {"TIMECODE_RATE": "{}/{}".format(*frames_per_second.as_integer_ratio())}
    return Slate(round(frames * rate_hz / frames_per_second), notes=notes | {"TIMECODE_FLAG": "DF" if drops else "NDF"})
