"""The one error that users are meant to see, and advice in the terms that they use."""

import contextlib
import re
from collections.abc import Iterator

_FLAG = re.compile(
    r"(?<![\w/.-])--(?:(format|array) (ambix|n3d|fuma|tetra|[a-z]+-?\d+\w*|respeaker-usb)\b"
    r"|(order) (\d+)|(format|array|order|inputs|mount|rotate|reference|track|start|duration)\b)"
)
_IN_PYTHON = (
    (", or raw PCM with the wrong --sample-format", ""),
    ("--mic-height", "mic_height_m="),
    ("--sample-format and --channels", "the samples' type and the block's shape"),
)
_names_flags = False


@contextlib.contextmanager
def naming_flags() -> Iterator[None]:
    """For the command line: advice keeps the flags that it is written with."""
    global _names_flags
    before, _names_flags = _names_flags, True
    try:
        yield
    finally:
        _names_flags = before


def _as_argument(flag: re.Match[str]) -> str:
    return f'{flag[1]}="{flag[2]}"' if flag[1] else f"{flag[3] or flag[5]}={flag[4] or ''}"


def advice(text: str) -> str:
    """`text`, with arguments in place of flags unless the command line is speaking."""
    if _names_flags or "--" not in text:
        return text
    for words, in_python in _IN_PYTHON:
        text = text.replace(words, in_python)
    return _FLAG.sub(_as_argument, text)


class InputError(ValueError):
    """Unusable input or settings. The message names the cause and the cure."""

    def __str__(self) -> str:
        return advice(super().__str__())
