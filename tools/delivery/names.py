"""People's names, as each format can hold them."""

import os
import re
from collections.abc import Callable, Iterable

NUMBERED = "Speaker"
SOUND = "Sound"
REST = "Rest"
_MAX_NAME_BYTES = 110  # A take's name and a person's then stay within the 255 bytes of a file's name.
_UNSAFE = re.compile(r"""[\s<>:"/\\|?*\0-\x1f]""")  # These characters are unsafe in a file's name on some system.


def distinct(names: Iterable[str], spell: Callable[[str], str] = str) -> list[str]:
    """Return the names as `spell` spells them, with a number after any that would be taken for an earlier one."""
    taken: dict[str, str] = {}
    for name in names:
        spelt = spell(name)
        number = 1
        while spelt.casefold() in taken:
            spelt = f"{spell(name)}-{(number := number + 1)}"
        taken[spelt.casefold()] = spelt
    return [*taken.values()]


def shortened(name: str) -> str:
    """As much of a name as leaves room for a second one in the name of a file."""
    while len(os.fsencode(name)) > _MAX_NAME_BYTES:
        name = name[:-1]
    return name


def in_a_file_name(name: str) -> str:
    """A person's name, as far as the name of a file can hold it."""
    try:
        return shortened(_UNSAFE.sub("_", name))
    except UnicodeEncodeError:  # The locale cannot spell it.
        return shortened(_UNSAFE.sub("_", name.encode("ascii", "replace").decode()))
