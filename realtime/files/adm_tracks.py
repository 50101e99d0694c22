"""Which tracks of an ADM file are its Ambisonic bed, by its `chna` chunk (ITU-R BS.2088 and BS.2094)."""

import math
import re

from gtvv.core.errors import option
from gtvv.core.input.stream import Declared

_HEADING_BYTES = 4
_ROW_BYTES = 40
#: A track's number and its UID, and then the id of a common definition of an Ambisonic channel.
_BED_ROW = re.compile(rb"(..).{12}A[TC]_00040([01])([0-9A-Fa-f]{2})", re.DOTALL)
_CONVENTIONS = {b"0": "ambix", b"1": "n3d"}


def bed_of(chna: bytes, channels: int) -> Declared:
    """Where the bed is, with a warning if the file holds more, or a refusal if it has no bed."""
    columns: dict[int, int] = {}  # The columns are keyed by ACN.
    convention = None
    for at in range(_HEADING_BYTES, len(chna), _ROW_BYTES):
        if row := _BED_ROW.match(chna, at):
            convention = convention or _CONVENTIONS[row[2]]
            column = int.from_bytes(row[1], "little") - 1
            if convention == _CONVENTIONS[row[2]] and 0 <= column < channels and column not in columns.values():
                columns.setdefault(int(row[3], 16) - 1, column)
    present = next(place for place in range(len(columns) + 1) if place not in columns)
    bed = tuple(columns[place] for place in range(math.isqrt(present) ** 2))
    if len(bed) < 4:
        cause = "it is an ADM file with no bed in SN3D or N3D, and its objects are not a microphone's channels"
        options = option("format") + ", " + option("array") + " or " + option("inputs")
        cure = "analyse the take that it was made of, or give " + options + " to say what its tracks are"
        return Declared("it is an ADM file", refusal=f"{cause}: " + cure)
    left_out = channels - len(bed)
    warning = (
        f"only the Ambisonic bed of this ADM file is read, and not its {left_out} other track{'s' * (left_out > 1)}, "
        "which may hold the people: analyse the take that it was made of"
    )
    is_plain = bed == tuple(range(channels))
    return Declared(
        "it is an ADM file", convention, columns=None if is_plain else bed, warning=warning * bool(left_out)
    )
