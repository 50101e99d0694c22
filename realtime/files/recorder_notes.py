"""The format as field recorders note it in `bext` and iXML. The text is searched, not parsed as XML."""

import re

from gtvv.core.microphone.presets import PRESETS

from .base import Declared

ARRAY_NOTE = "gtvv --array "  # in a comment, before the name of a preset
_MODE = re.compile(r"Rec ?Mode ?= ?(AmbiX|FuMa|Ambisonics A)\b", re.IGNORECASE)
_POSITION = re.compile(r"Mic ?Position ?= ?([A-Za-z ]{1,24})", re.IGNORECASE)
_TRACK_NAMES = (
    re.compile(r"[a-z]TRK\d{1,2}=(\w{1,16})", re.ASCII),
    re.compile(r"<NAME>\s{0,8}(\w{1,16})\s{0,8}</NAME>", re.ASCII),
)
_MODE_OF_TRACKS = {"W Y Z X": "ambix", "W X Y Z": "fuma", "FLU FRD BLD BRU": "ambisonics a"}


def read_notes(bext: bytes, ixml: bytes) -> Declared | None:
    """The recording mode if it is named, or else the one that the first four track names imply."""
    text = (bext + b"\0" + ixml).decode("latin-1")
    if (own := re.search(ARRAY_NOTE + r"([\w-]+)", text)) and own[1] in PRESETS:
        return Declared("its comment says so", array=own[1])
    if named := _MODE.search(text):
        mode, reason = named[1].lower(), f"its recorder noted {named[0]!r}"
    else:
        names = (" ".join(pattern.findall(text)[:4]).upper() for pattern in _TRACK_NAMES)
        if not (tracks := next((tracks for tracks in names if tracks in _MODE_OF_TRACKS), None)):
            return None
        mode, reason = _MODE_OF_TRACKS[tracks], f"its tracks are named {tracks}"
    if mode != "ambisonics a":
        return Declared(reason, convention=mode)
    position = noted[1].strip() if (noted := _POSITION.search(text)) else "upright"
    array = "h3vr" if "H3-VR" in text else "tetra"
    return Declared(reason, array=array, position=None if position.lower() == "upright" else position)
