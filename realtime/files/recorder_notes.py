"""The format as field recorders note it in `bext` and iXML. The text is searched, not parsed as XML."""

import dataclasses
import math
import re
from collections.abc import Sequence

from gtvv.core.constants import MAX_CHANNELS
from gtvv.core.input.stream import Declared
from gtvv.core.microphone.presets import PRESETS

ARRAY_NOTE = "gtvv --array "  # In a comment, this comes before the name of a preset.
_MODE = re.compile(r"Rec ?Mode ?= ?(AmbiX|FuMa|Ambisonics A)\b", re.IGNORECASE)
_POSITION = re.compile(r"Mic ?Position ?= ?([A-Za-z ]{1,24})", re.IGNORECASE)
_BEXT_NAME = re.compile(r"[a-z]TRK\d{1,2}=([^\r\n\0]{0,64})", re.ASCII)
_XML_NAME = re.compile(r"<NAME>([^<]{0,64})</NAME>|<NAME ?/>")
_XML_INDEX = re.compile(r"<INTERLEAVE_INDEX>\s{0,8}(\d{1,3})")
_UNNAMED = re.compile(r"(TR|TRK|TRACK|CH)?\d*")
_AMBIX = "WYZXVTRSUQOMKLNP"
_FUMA = "WXYZRSTUVKLMNOPQ"
_CAPSULES = ("FLU", "FRD", "BLD", "BRU")


def track_names(text: str) -> tuple[str, ...]:
    """The name of each channel, or nothing."""
    if not _XML_NAME.search(text):
        return tuple(_BEXT_NAME.findall(text)[:MAX_CHANNELS])
    if not (tracks := [part.partition("</TRACK>")[0] for part in text.split("<TRACK>", MAX_CHANNELS)[1:]]):
        return tuple(_XML_NAME.findall(text)[:MAX_CHANNELS])
    names = {}
    for number, track in enumerate(tracks, 1):
        index = _XML_INDEX.search(track)
        name = _XML_NAME.search(track)
        names[int(index[1]) if index else number] = (name[1] or "") if name else ""
    return tuple(names.get(number, "") for number in range(1, min(max(names), MAX_CHANNELS) + 1))


def _label(name: str) -> str:
    """The last word, so that `Ambi W` and `take3_W` are W."""
    return re.split(r"[^A-Z0-9]", re.sub(r"ACN.?0?(?=\d)", "ACN", name.upper()).strip(" )]"))[-1]


def _places(labels: list[str], wanted: Sequence[str]) -> tuple[int, ...]:
    """Return the columns of as many whole orders of `wanted` as `labels` has, each exactly once."""
    count = next((i for i, label in enumerate(wanted) if labels.count(label) != 1), len(wanted))
    return tuple(labels.index(label) for label in wanted[: math.isqrt(count) ** 2]) if count >= 4 else ()


def _letters(labels: list[str], wanted: str) -> tuple[int, ...]:
    """Return the columns of those letters. A stereo mix has an R too, so they are first looked for side by side."""
    for count in (16, 9):
        for first in range(len(labels) - count + 1):
            if labels[first : first + count] == list(wanted[:count]):
                return tuple(range(first, first + count))
    return _places(labels, wanted)


def from_track_names(names: Sequence[str], convention: str | None = None) -> Declared | None:
    """What the names imply. W X Y Z in that order are taken for FuMa, unless the `convention` is known."""
    labels = [*map(_label, names)]
    first_order = _places(labels, _FUMA[:4])
    is_fuma = convention == "fuma" if convention else first_order == tuple(sorted(first_order))
    if first_order:
        columns = _letters(labels, _FUMA if is_fuma else _AMBIX)
        found = "fuma" if is_fuma else "ambix"
    else:
        columns = _places(labels, [f"ACN{i}" for i in range(64)])
        found = "ambix"
    if is_raw := not columns:
        columns = _places(labels, _CAPSULES)
    if not columns:
        return None
    reason = f"its tracks are named {' '.join(labels[column] for column in columns[:4])}"
    is_whole_set = len(labels) - math.isqrt(len(labels)) ** 2 in (0, 2) and not is_raw
    goes_on = is_whole_set and all(_UNNAMED.fullmatch(label) for label in labels[len(columns) :])
    is_plain = columns == tuple(range(len(columns))) and (len(columns) == len(labels) or goes_on)
    return Declared(
        reason, None if is_raw else found, "tetra" if is_raw else None, columns=None if is_plain else columns
    )


def read_notes(text: str, channels: int) -> Declared | None:
    """The recording mode if it is named, or else the one that the track names imply, and where the tracks are."""
    if (own := re.search(ARRAY_NOTE + r"([\w-]+)", text)) and own[1] in PRESETS:
        return Declared("its comment says so", array=own[1])
    mode = named[1].lower() if (named := _MODE.search(text)) else None
    names = track_names(text)
    # A mono file may carry the names of its whole take.
    declared = from_track_names(names, mode) if len(names) <= channels else None
    if named:
        reason = f"its recorder noted {named[0]!r}"
        columns = declared.columns if declared else None
        is_raw = mode == "ambisonics a"
        declared = Declared(reason, None if is_raw else mode, "tetra" if is_raw else None, columns=columns)
    if not (declared and declared.array):
        return declared
    position = noted[1].strip() if (noted := _POSITION.search(text)) else "upright"
    array = "h3vr" if "H3-VR" in text else "tetra"
    return dataclasses.replace(declared, array=array, position=None if position.lower() == "upright" else position)
