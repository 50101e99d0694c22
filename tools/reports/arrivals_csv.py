"""A tidy table: one row for each arrival in each frame."""

import csv
import io
from collections.abc import Iterable

from gtvv.core import Frame
from gtvv.realtime.text import printable

COLUMNS = (
    "file,frame,time_s,source_id,kind,reflection_id,azimuth_deg,elevation_deg,delay_ms,gain,confidence,"
    "uncertainty_deg,distance_m,level_db,channel,active,steady,name,wall,voice"
)
_UNKNOWN = (None,) * 3
_FORMULA_STARTS = tuple("=+-@")


def as_text(name: str | None) -> str | None:
    """Return a name with an apostrophe before it, if a spreadsheet would otherwise run it as a formula."""
    return f"'{name}" if name and name.startswith(_FORMULA_STARTS) else name


def arrival_rows(name: str, frames: Iterable[Frame]) -> bytes:
    """Return the rows in UTF-8. A file's name that a spreadsheet would run as a formula is written as a path."""
    name = printable(name)
    name = f"./{name}" if name.lstrip().startswith(_FORMULA_STARTS) else name
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    for frame in frames:
        for source in frame.sources:
            key = name, frame.frame, frame.time_s, source.id
            direct = source.azimuth_deg, source.elevation_deg, 0, 1, source.confidence
            known = source.uncertainty_deg, source.distance_m, source.level_db
            who = source.channel, int(source.active), int(source.steady), as_text(source.name)
            voice = None if source.voice is None else int(source.voice)
            writer.writerow((*key, "direct", None, *direct, *known, *who, None, voice))
            for echo in source.reflections:
                arrival = echo.azimuth_deg, echo.elevation_deg, echo.delay_ms, echo.gain, echo.confidence
                writer.writerow((*key, "reflection", echo.id, *arrival, *_UNKNOWN, *who, echo.wall, voice))
    return text.getvalue().encode()
