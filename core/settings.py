"""The settings of an analysis, as one frozen record that is checked once, where it comes in.

Each field is an option. Its annotation says what it takes and how it is documented, so the flag, the key of a settings
file and the Python keyword all follow from it. The commands add their own options in `tools/settings/record.py`.
"""

import contextlib
import functools
import math
import os
import re
import typing
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from msgspec import Meta

from .constants import (
    LEFT_OUT,
    MAX_CHANNELS,
    MAX_ORDER,
    MAX_REFERENCES,
    MAX_SOURCES,
    MAX_ZONES,
    MIC_HEIGHT_RANGE_M,
    NO_COLUMN,
)
from .descriptions.array_file import AnyArray
from .descriptions.places import Cone, DeclaredSeat, checked_seats, parse_cone, parse_seat
from .descriptions.typed import convert
from .errors import InputError, option, worded
from .microphone.presets import PRESETS


@dataclass(frozen=True)
class Option:
    """How a field of the settings is given. It stands in the field's annotation.

    Attributes:
        help: One line for `--help` and the printed settings file.
        metavar: The form of its value. A switch has none, and for a list of words it is made from those.
        parse: Turns text or a Python value into the field's, and raises InputError. By default its type does that.
        flag: The flag without its dashes, if that is not the field's name.
        default_text: The default as a user would give it, if that is not simply the field's default.
        bare: The value when the flag comes without one.
        repeats: The flag may be given several times, and the field is a tuple of the values.
        positional: argparse's count, for a value that is given with no flag.
    """

    help: str
    metavar: str | None = None
    parse: Callable[[Any], Any] | None = None
    flag: str = ""
    default_text: str | None = None
    bare: str | None = None
    repeats: bool = False
    positional: str | int | None = None

    @property
    def key(self) -> str:
        """Its name in a settings file."""
        return self.flag.replace("-", "_")


@dataclass(frozen=True)
class Given:
    """A value as the user gave it. `file` is the settings file that holds it, if one does."""

    value: Any
    file: Path | None = None


def parse_path(given: object) -> Path:
    """A path, from text or a path. Text may begin with ~/."""
    if not isinstance(given, str | os.PathLike) or not str(given).strip() or "\0" in str(given):
        raise InputError(f"{given!r} will not do: give a path")
    return Path(given).expanduser() if str(given).startswith("~/") else Path(given)


def parse_channels(given: object) -> tuple[int, ...]:
    """Columns from 0, out of channels from 1: a number, a list, or text with ranges. A `-` gives NO_COLUMN."""
    text = ",".join(map(str, given)) if isinstance(given, Iterable) and not isinstance(given, str) else str(given)
    columns: list[int] = []
    for part in text.split(",", MAX_CHANNELS):
        if part.strip() == LEFT_OUT:
            columns.append(NO_COLUMN)
            continue
        ends = [end.strip() for end in part.split("-", 1)]
        for end in ends:
            if not (end.isdecimal() and len(end) < 9 and 1 <= int(end) <= MAX_CHANNELS):
                raise InputError(f"{end!r} will not do: use a whole number from 1 to {MAX_CHANNELS}")
        first = int(ends[0]) - 1
        last = int(ends[-1]) - 1
        step = 1 if last >= first else -1
        columns += range(first, last + step, step)
    used = [column for column in columns if column != NO_COLUMN]
    if not used or len(used) > len(set(used)):
        raise InputError(f"{text!r} names a channel twice, or none: list each once, as in 5-8 or 1,4,2,3")
    return tuple(columns)


def _parse_reference(given: object) -> tuple[int, ...]:
    if isinstance(given, list | tuple) and not given:
        return ()
    columns = parse_channels(given)
    if len(columns) > MAX_REFERENCES or NO_COLUMN in columns:
        raise InputError(f"give 1 to {MAX_REFERENCES} channels that carry what is played, as in 7,8")
    return columns


def _parse_array(given: object) -> str | Path | AnyArray:
    if isinstance(given, AnyArray):
        return given
    if isinstance(given, str) and given.strip().lower() in PRESETS:
        return given.strip().lower()
    if isinstance(given, os.PathLike) or (
        isinstance(given, str) and (re.search(r"[./\\]", given) or os.path.isfile(given))
    ):
        return parse_path(given)
    raise InputError(f"{given!r} will not do: use one of {', '.join(PRESETS)}, or a .toml, .cfg or .sofa file")


def _parse_rotation(given: Any) -> tuple[float, float, float]:
    with contextlib.suppress(TypeError, ValueError):
        yaw_deg, pitch_deg, roll_deg = map(float, given.split(",") if isinstance(given, str) else given)
        if math.isfinite(yaw_deg + pitch_deg + roll_deg):
            return yaw_deg, pitch_deg, roll_deg
    raise InputError(f"{given!r} will not do: give yaw, pitch and roll in degrees, as in 90,0,0")


@dataclass(frozen=True, kw_only=True)
class AnalysisSettings:
    """What the channels are, and how to analyse them. Make it with `checked`. `inputs` and `reference` count from 0."""

    format: Annotated[
        Literal["ambix", "n3d", "fuma"] | None,
        Option("the channels' convention; what a file says, or else ambix, if unset"),
    ] = None
    array: Annotated[
        str | Path | AnyArray | None,
        Option(
            f"the channels are the raw capsules of {', '.join(PRESETS)} or of a .toml, ODAS .cfg or .sofa file",
            "NAME|FILE",
            _parse_array,
        ),
    ] = None
    inputs: Annotated[
        tuple[int, ...] | None,
        Option("pick and order the channels, from 1; - leaves a capsule out", "5-8|1,4,2,3", parse_channels),
    ] = None
    reference: Annotated[
        tuple[int, ...],
        Option(
            "the channels that carry what loudspeakers play, to take that out; with --jack, how many ports to add",
            "7,8",
            _parse_reference,
        ),
    ] = ()
    mount: Annotated[Literal["upright", "inverted", "endfire"] | None, Option("how the microphone stands")] = None
    rotate: Annotated[
        tuple[float, float, float] | None,
        Option(
            "degrees that the microphone is turned left, tilted up and rolled to the right",
            "YAW,PITCH,ROLL",
            _parse_rotation,
        ),
    ] = None
    order: Annotated[
        Annotated[int, Meta(ge=1, le=MAX_ORDER)] | None,
        Option("Ambisonic order; the highest that the channels allow if unset", "N"),
    ] = None
    method: Annotated[Literal["default", "paper", "htdvv", "tramp"], Option("the estimator")] = "default"
    max_sources: Annotated[int, Meta(ge=1, le=MAX_SOURCES), Option("the most sources to report at once", "N")] = 4
    mic_height_m: Annotated[
        Annotated[float, Meta(ge=MIC_HEIGHT_RANGE_M[0], le=MIC_HEIGHT_RANGE_M[1])] | None,
        Option("the microphone's height above the floor, which helps the range", "METRES", flag="mic-height"),
    ] = None
    ignore: Annotated[
        tuple[Cone, ...],
        Option(
            "report no source from within this many degrees of a direction, such as a fan's; repeatable",
            "AZIMUTH,ELEVATION,RADIUS",
            parse_cone,
            repeats=True,
        ),
    ] = ()
    seat: Annotated[
        tuple[DeclaredSeat, ...],
        Option(
            "a person's place, which gets this name and a channel of its own, in the sequence given; repeatable",
            "NAME=AZIMUTH,ELEVATION",
            parse_seat,
            repeats=True,
        ),
    ] = ()
    dereverb: Annotated[
        float,
        Meta(ge=0, le=1),
        Option("how much of the room's reverberation the stems, tracks and feed lose, from 0 to 1", "AMOUNT"),
    ] = 1.0
    #: The options that the user gave, by their fields' names, as they were given.
    given: Mapping[str, Any] = field(default_factory=dict, compare=False)

    @classmethod
    def checked(cls, **values: Any) -> Self:
        """The settings that these values give, by a field's name or its flag's. None leaves an option unset.

        A value may be wrapped in `Given`, to say which file it is from. Raises InputError.
        """
        options = options_of(cls)
        names = {each.key: name for name, each in options.items()} | {name: name for name in options}
        given: dict[str, Given] = {}
        for key, value in values.items():
            if key not in names:
                raise InputError(f"there is no option {key!r}: use one of {', '.join(options)}")
            if value is not None:
                given[names[key]] = value if isinstance(value, Given) else Given(value)
        defaults = {name: Given(each.default_text) for name, each in options.items() if each.default_text}
        fields = {name: _parsed(cls, name, each) for name, each in (defaults | given).items()}
        settings = cls(**fields, given={name: each.value for name, each in given.items()})
        settings._check_together()
        return replace(settings, max_sources=max(settings.max_sources, len(settings.seat)))

    def _check_together(self) -> None:
        """Raises InputError for values that will do alone, but not beside each other."""
        checked_seats(self.seat)
        if len(self.ignore) > MAX_ZONES:
            raise InputError(f"cannot ignore {len(self.ignore)} directions: give at most {MAX_ZONES}, with wider radii")


@functools.cache
def _annotations(kind: type) -> dict[str, Any]:
    return typing.get_type_hints(kind, include_extras=True)


def options_of(kind: type) -> dict[str, Option]:
    """The options of a class of settings, by their fields' names, each with its `flag` and `metavar` filled in."""
    return _options(typing.cast(Hashable, kind))


@functools.cache
def _options(kind: type) -> dict[str, Option]:
    options = {}
    for name, annotation in _annotations(kind).items():
        for found in getattr(annotation, "__metadata__", ()):
            if isinstance(found, Option):
                metavar = found.metavar or "|".join(_words_of(annotation.__origin__)) or None
                options[name] = replace(found, flag=found.flag or name.replace("_", "-"), metavar=metavar)
    return options


def default_of(kind: type, name: str) -> str | None:
    """An option's default as a user would type it, if it has one that is worth showing."""
    default = getattr(kind, name, None)
    return options_of(kind)[name].default_text or (str(default) if default else None)


def _words_of(kind: Any) -> list[str]:
    if typing.get_origin(kind) is Literal:
        return list(typing.get_args(kind))
    return [word for part in typing.get_args(kind) for word in _words_of(part)]


def _parsed(kind: type, name: str, given: Given) -> Any:
    described = options_of(kind)[name]
    annotation = _annotations(kind)[name]
    item_type = typing.get_args(annotation.__origin__)[0] if described.repeats else annotation

    def parse(value: Any) -> Any:
        if described.parse:
            return described.parse(value)
        return convert(value.item() if isinstance(value, np.generic) else value, item_type)

    try:
        # Paths in a file start from that file's folder.
        with contextlib.chdir(given.file.parent) if given.file else contextlib.nullcontext():
            if not described.repeats:
                parsed = parse(given.value)
                is_relative_to_file = given.file and isinstance(parsed, Path) and parsed != Path("-")
                return parsed.absolute() if is_relative_to_file else parsed
            is_a_list = isinstance(given.value, Iterable) and not isinstance(given.value, str)
            items = map(parse, given.value if is_a_list else [given.value])
            return tuple(item for item in items if item is not None)
    except InputError as error:
        if described.positional:
            raise
        where = f"{given.file}: {described.key}" if given.file else worded(name, option(described.flag).with_flags)
        raise InputError(where + ": " + error.advice) from error
