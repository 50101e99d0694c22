"""Who spoke when, for a scorer, a spreadsheet or Audacity."""

import csv
import io
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..reports.arrivals_csv import as_text
from .names import distinct

COLUMNS = "name,source_id,start_s,end_s,duration_s"


class Speaker(NamedTuple):
    """`turns` are (start, end), in seconds."""

    name: str
    source_id: int
    turns: Sequence[tuple[float, float]]


def _in_sequence(speakers: Sequence[Speaker]) -> list[tuple[float, float, int]]:
    return sorted((*turn, who) for who, speaker in enumerate(speakers) for turn in speaker.turns)


def _one_word(text: str) -> str:
    """Return text without spaces or quotes. RTTM has no quoting, yet some of its readers heed quotes."""
    return re.sub(r"\s", "_", text).replace('"', "'")


def _rttm(take: str, speakers: Sequence[Speaker]) -> str:
    names = distinct((speaker.name for speaker in speakers), _one_word)
    return "".join(
        f"SPEAKER {_one_word(take)} 1 {start_s:.3f} {end_s - start_s:.3f} <NA> <NA> {names[who]} <NA> <NA>\n"
        for start_s, end_s, who in _in_sequence(speakers)
    )


def _table(_: str, speakers: Sequence[Speaker]) -> str:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    for start_s, end_s, who in _in_sequence(speakers):
        times_s = (f"{time_s:.3f}" for time_s in (start_s, end_s, end_s - start_s))
        writer.writerow((as_text(speakers[who].name), speakers[who].source_id, *times_s))
    return f"{COLUMNS}\n{text.getvalue()}"


def _labels(_: str, speakers: Sequence[Speaker]) -> str:
    return "".join(f"{start:.3f}\t{end:.3f}\t{speakers[who].name}\n" for start, end, who in _in_sequence(speakers))


#: By suffix: from the take's name and its speakers to the text.
FORMATS: dict[str, Callable[[str, Sequence[Speaker]], str]] = {".rttm": _rttm, ".csv": _table, ".txt": _labels}
