"""The options that commands share, declared once for the command line and for configuration files."""

import argparse
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gtvv.core import InputError, constants
from gtvv.realtime.sinks.targets import parse_target

DEFAULT_OSC = "127.0.0.1:9000"


def number(low: float, high: float, kind: Callable[[str], float] = int) -> Callable[[str], float]:
    """A parser for numbers within bounds."""

    def parse(text: str) -> float:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise InputError(f"{text!r} will not do: use a {'whole ' * (kind is int)}number from {low:g} to {high:g}")
        return value

    return parse


def one_of(*choices: str) -> Callable[[str], str]:
    """A parser for a word from a list, in any letter case."""

    def parse(text: str) -> str:
        if (word := text.strip().lower()) not in choices:
            raise InputError(f"{text!r} will not do: use one of {', '.join(choices)}")
        return word

    return parse


def _text(text: str) -> str:
    if not text.strip() or "\0" in text:
        raise InputError(f"{text!r} will not do: give some text")
    return text


def file_path(text: str) -> Path:
    """A parser for paths."""
    return Path(_text(text)).expanduser() if text.startswith("~/") else Path(_text(text))


@dataclass(frozen=True)
class Option:
    """An option without `parse` is a switch."""

    name: str
    help: str
    metavar: str | None = None
    parse: Callable[[str], Any] | None = None
    default: str | None = None
    repeats: bool = False
    bare: str | None = None  # the value when the option is given without one

    @property
    def key(self) -> str:
        """The attribute that holds the parsed value."""
        return self.name.replace("-", "_")


SOURCE = (
    Option("device", "listen to the input with this index or part of a name", "NAME", _text),
    Option("file", "play a file at its natural pace", "PATH", file_path),
    Option("stdin", "read raw interleaved PCM from standard input"),
    Option("loop", "play --file again and again"),
    Option("wait-for-device", "wait for a device that is absent at start, instead of exiting"),
    Option(
        "rate",
        "sample rate of --stdin, or to ask of --device",
        "HZ",
        number(constants.MIN_RATE_HZ, constants.MAX_RATE_HZ),
    ),
    Option("channels", "channels of --stdin", "N", number(1, constants.MAX_CHANNELS)),
    Option("sample-format", "samples of --stdin", "s16|s24|s32|f32", one_of("s16", "s24", "s32", "f32"), "s16"),
)
ANALYSIS = (
    Option(
        "order", "Ambisonic order; the highest that the channels allow if unset", "N", number(1, constants.MAX_ORDER)
    ),
    Option("method", "the estimator", "|".join(constants.METHODS), one_of(*constants.METHODS), "default"),
    Option("max-sources", "the most sources to report at once", "N", number(1, constants.MAX_SOURCES), "4"),
    Option(
        "mic-height",
        "the microphone's height above the floor, which helps the range",
        "METRES",
        number(*constants.MIC_HEIGHT_RANGE_M, float),
    ),
)
JSON = (Option("json", "print a frame a line on standard output"),)
OUTPUT = (
    Option(
        "osc", "send OSC there; repeatable; `none` for no OSC", "[PROFILE://]HOST:PORT", parse_target, DEFAULT_OSC, True
    ),
    *JSON,
)


def add_options(parser: argparse.ArgumentParser, **groups: Sequence[Option]) -> None:
    """Add options under the given headings. `settle` parses their values."""
    for heading, options in groups.items():
        group = parser.add_argument_group(heading)
        for option in options:
            flag, hint = f"--{option.name}", f" (default: {option.default})" if option.default else ""
            if not option.parse:
                group.add_argument(flag, action=argparse.BooleanOptionalAction, help=option.help)
            elif option.bare:
                group.add_argument(flag, metavar=option.metavar, nargs="?", const=option.bare, help=option.help)
            else:
                action = "append" if option.repeats else "store"
                group.add_argument(flag, metavar=option.metavar, action=action, help=option.help + hint)
    parser.set_defaults(options=[option for options in groups.values() for option in options])


def parse_value(option: Option, given: Any, where: str) -> Any:
    """The value of an option from its text, or list of texts. An error says `where` it was."""
    if not option.parse:
        return bool(given)
    try:
        if option.repeats:
            return [value for text in given or () if (value := option.parse(text))]
        return None if given is None else option.parse(given)
    except InputError as error:
        raise InputError(f"{where}: {error}") from error
