"""A tidy table: one row for each arrival in each frame."""

import csv
from collections.abc import Iterable
from typing import TextIO

from gtvv.core import Frame
from gtvv.realtime.text import printable

COLUMNS = (
    "file,frame,time_s,source_id,kind,reflection_id,azimuth_deg,elevation_deg,delay_ms,gain,confidence,"
    "uncertainty_deg,distance_m,level_db"
)
_UNKNOWN = (None,) * 3


def write_arrivals(file: TextIO, name: str, frames: Iterable[Frame]) -> None:
    """Append the rows of `frames`. A name that a spreadsheet would run as a formula is written as a path."""
    name = printable(name)
    name = f"./{name}" if name.lstrip()[:1] in tuple("=+-@") else name
    writer = csv.writer(file, lineterminator="\n")
    for frame in frames:
        for source in frame.sources:
            key = name, frame.frame, frame.time_s, source.id
            direct = source.azimuth_deg, source.elevation_deg, 0, 1, source.confidence
            writer.writerow((*key, "direct", None, *direct, source.uncertainty_deg, source.distance_m, source.level_db))
            writer.writerows(
                (*key, "reflection", e.id, e.azimuth_deg, e.elevation_deg, e.delay_ms, e.gain, e.confidence, *_UNKNOWN)
                for e in source.reflections
            )
