"""The settings of the commands: those of the analysis, and where audio comes from and results go.

To add an option, add a field here or in `core/settings.py`, and put its name in one of the groups below.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from gtvv.core import InputError
from gtvv.core.constants import MAX_CHANNELS, MAX_RATE_HZ, MAX_SOURCES, MIN_RATE_HZ
from gtvv.core.descriptions.places import MAX_NAME_CHARACTERS
from gtvv.core.settings import AnalysisSettings, Option, parse_path
from gtvv.realtime.address import Address, parse_address
from gtvv.realtime.sinks.targets import Target, parse_target
from gtvv.realtime.wav_file import STANDARD_OUTPUT

DEFAULT_OSC = "127.0.0.1:9000"
_ODAS_PORT = 9000
_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_TIME = re.compile(r"(\d{1,4}:){0,2}(\d{1,7}(\.\d{0,20})?|\.\d{1,20})", re.ASCII)
_LABEL = re.compile(rf"[^\0-\x1f\x7f-\x9f\ud800-\udfff]{{1,{MAX_NAME_CHARACTERS}}}")

#: The names of the options, in the groups that commands list them in.
SOURCE = (
    "device",
    "file",
    "stdin",
    "loop",
    "wait_for_device",
    "rate",
    "channels",
    "sample_format",
    "host_api",
    "jack",
    "connect",
)
EXCERPT = ("track", "start_s", "duration_s")
INPUT = ("format", "array", "inputs", "reference", "mount", "rotate")
ANALYSIS = ("order", "method", "max_sources", "mic_height_m", "ignore", "seat")
OUTPUT = ("osc", "json", "web", "record", "odas", "metrics", "name", "speaker")
REPORT = ("csv", "plot", "summary", "split", "turns", "adm", "save_responses", "join", "response", "same_room", "jobs")
STEMS = ("stems", "dereverb")
CONTROL = ("control", "state")
CONFIG = ("config",)
#: All that a settings file may hold.
CONFIGURABLE = (*SOURCE, *INPUT, *ANALYSIS, *OUTPUT, *REPORT, *STEMS, *EXCERPT, *CONTROL)


def parse_text(given: object) -> str:
    """Text that is not blank. A settings file may give a number for it."""
    text = str(int(given) if isinstance(given, float) and given.is_integer() else given)
    if type(given) not in (str, int, float) or not text.strip() or "\0" in text:
        raise InputError(f"{given!r} will not do: give some text")
    return text


def _parse_switch(given: object) -> bool:
    if (truth := _TRUTHS.get(str(given).strip().lower())) is None:
        raise InputError(f"{given!r} will not do: use true or false")
    return truth


def _parse_label(given: object) -> str:
    if not _LABEL.fullmatch(text := parse_text(given)):
        raise InputError(f"{text[:80]!r} will not do: use 1 to {MAX_NAME_CHARACTERS} printable characters")
    return text


def _parse_time_s(given: object) -> float:
    """Seconds, MM:SS or HH:MM:SS."""
    text = f"{given:.9f}" if isinstance(given, float) else str(given).strip()
    if not _TIME.fullmatch(text):
        raise InputError(f"{given!r} will not do: give seconds, as in 90.5, or minutes and seconds, as in 1:30.5")
    return float(sum(float(part) * 60**place for place, part in enumerate(reversed(text.split(":")))))


def parse_path_or_none(given: object) -> Path | None:
    """A path, or None for the word `none`."""
    return None if given == "none" else parse_path(given)


def switch(help: str) -> Option:
    """An option that is on or off."""
    return Option(help, parse=_parse_switch)


def path_option(help: str, metavar: str = "PATH") -> Option:
    """An option that names a file or a folder."""
    return Option(help, metavar, parse_path)


def _server_option(help: str, bare: str | None = None) -> Option:
    help += ", on loopback unless a host is given"
    return Option(help, "[HOST:]PORT", lambda given: parse_address(parse_text(given)), bare=bare)


Seed = Annotated[int, Meta(ge=0, le=2**31), Option("draws the rooms, positions and noise", "N")]


@dataclass(frozen=True, kw_only=True)
class Settings(AnalysisSettings):
    """Every option that commands share. A command with options of its own has a subclass."""

    #: The files that the command was given, if it takes any.
    paths: tuple[Path, ...] = ()

    device: Annotated[
        str | None, Option("listen to the input with this index or part of a name", "NAME", parse_text)
    ] = None
    file: Annotated[Path | None, path_option("play a file at its natural pace")] = None
    stdin: Annotated[bool, switch("read a WAV from standard input, or with --rate raw interleaved PCM")] = False
    loop: Annotated[bool, switch("play --file again and again")] = False
    wait_for_device: Annotated[bool, switch("wait for a device that is absent at start, instead of exiting")] = False
    rate: Annotated[
        Annotated[int, Meta(ge=MIN_RATE_HZ, le=MAX_RATE_HZ)] | None,
        Option("sample rate of --stdin, or to ask of --device", "HZ"),
    ] = None
    channels: Annotated[
        Annotated[int, Meta(ge=1, le=MAX_CHANNELS)] | None,
        Option("channels of --stdin, or input ports of --jack", "N"),
    ] = None
    sample_format: Annotated[Literal["s16", "s24", "s32", "f32"], Option("samples of --stdin")] = "s16"
    host_api: Annotated[
        str | None,
        Option("look for devices under this sound system alone, such as ASIO or WASAPI", "NAME", parse_text),
    ] = None
    jack: Annotated[bool, switch("be a JACK or PipeWire client, with input ports and ports for the stems")] = False
    connect: Annotated[
        str | None,
        Option("link --jack's inputs to this client, and again when it returns", "NAME", parse_text),
    ] = None

    track: Annotated[
        Annotated[int, Meta(ge=1, le=999)] | None,
        Option("the audio track of a video file, counted from 1; the Ambisonic one if unset", "N"),
    ] = None
    start_s: Annotated[float, Option("begin this far into a file", "[MM:]SECONDS", _parse_time_s, flag="start")] = 0.0
    duration_s: Annotated[
        float | None,
        Option("read no more of a file than this", "[MM:]SECONDS", _parse_time_s, flag="duration"),
    ] = None

    osc: Annotated[
        tuple[Target, ...],
        Option(
            "send OSC there; repeatable; `none` for no OSC",
            "[PROFILE://]HOST:PORT",
            lambda given: parse_target(parse_text(given)),
            default_text=DEFAULT_OSC,
            repeats=True,
        ),
    ] = ()
    json: Annotated[bool, switch("print a frame a line on standard output")] = False
    web: Annotated[Address | None, _server_option("serve the live monitor", bare="8765")] = None
    record: Annotated[Path | None, path_option("append frames to this file as JSON lines")] = None
    odas: Annotated[
        tuple[Address, ...],
        Option(
            "send ODAS's tracked sources over TCP; repeatable",
            "HOST:PORT",
            lambda given: parse_address(parse_text(given), _ODAS_PORT),
            repeats=True,
        ),
    ] = ()
    metrics: Annotated[Address | None, _server_option("serve Prometheus metrics and /health")] = None
    name: Annotated[str | None, Option("label this array in OSC, JSON and the monitor", "TEXT", _parse_label)] = None
    stems: Annotated[
        Path | None,
        Option(
            "write each source's audio to a channel of this WAV; - for raw floats on standard output; "
            "`none` for no stems",
            "PATH",
            parse_path_or_none,
        ),
    ] = None

    speaker: Annotated[
        Path | None,
        path_option("write whoever speaks to this WAV, as one channel of 16 bits at 16 kHz; - for standard output"),
    ] = None

    control: Annotated[Address | None, _server_option("take changes by OSC and from the monitor")] = None
    state: Annotated[Path | None, path_option("keep those changes in this file, and start from it", "FILE")] = None

    csv: Annotated[Path | None, path_option("write a row for each arrival; - for standard output")] = None
    plot: Annotated[Path | None, path_option("draw directions, reflections and the room, as PNG, SVG or PDF")] = None
    summary: Annotated[Path | None, path_option("write the summary as JSON, a line a file; - for standard output")] = (
        None
    )
    split: Annotated[
        Path | None,
        path_option("write a mono broadcast WAV for each person, and one of all the rest, into this folder", "FOLDER"),
    ] = None
    turns: Annotated[
        Path | None, path_option("write who spoke when, as .rttm, .csv, or .txt for Audacity's labels")
    ] = None
    adm: Annotated[Path | None, path_option("write an ADM broadcast WAV, with a named object for each person")] = None
    save_responses: Annotated[
        Path | None,
        path_option("write an impulse response for each source that stayed in place, into this folder", "FOLDER"),
    ] = None
    join: Annotated[bool, switch("the files are the channels of one take")] = False
    response: Annotated[bool, switch("the files are impulse responses: list their arrivals")] = False
    same_room: Annotated[bool, switch("those responses are of one room, with the microphone in one place")] = False
    jobs: Annotated[int, Meta(ge=1, le=256), Option("analyse this many files at once", "N")] = 1

    config: Annotated[Path | None, path_option("read options from this file; flags win", "FILE.toml")] = None

    @property
    def stem_channels(self) -> int:
        """How many stems there are. A file says so in its header, so by default it has room for everyone.

        The readers of a raw stream depend on its count, as receivers do on their slots, so those keep `max_sources`.
        JACK's ports do too, and a file beside them has their channels, or a fifth person would be on no port.
        """
        is_a_file = self.stems and self.stems != STANDARD_OUTPUT and not self.jack
        is_open = self.method == "default" and "max_sources" not in self.given
        return MAX_SOURCES if is_a_file and is_open else self.max_sources
