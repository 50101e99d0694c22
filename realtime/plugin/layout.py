"""What the shell and its worker must agree on: the ports, the shared memory and the bytes that they say.

The shell is built with `c_header`, so each number is written here alone.
"""

import ctypes
import enum
import zlib
from typing import NamedTuple

from gtvv.core.constants import MAX_ORDER, MAX_RATE_HZ, MAX_SOURCES, MIN_RATE_HZ

URI_STEM = "urn:gtvv:order"
ORDERS = range(1, MAX_ORDER + 1)
LATENCY_MS = 149  # What the stems do not need of this is the worker's time, and room for a block of 4,096 at 44.1 kHz.
MAX_DELAY_MS = 80  # This limits the delay of the stems themselves.
METER_STEP = 256  # The meters have a reading every this many samples.
EXCHANGE_BYTES = 512
PATHS_SUFFIX = ".paths"  # The file beside the binary has the binary's name and this.
ALIVE = b"."
READY = b"R"
DONE = b"D"


class Status(enum.IntEnum):
    """The values of the `status` control."""

    RUNNING = 0
    STARTING = 1
    BEHIND = 2
    RESTARTING = 3
    FAILED = 4
    NO_MONITOR = 5


STATUS_WORDS = {
    Status.RUNNING: "Running",
    Status.STARTING: "Starting",
    Status.BEHIND: "Behind",
    Status.RESTARTING: "Restarting",
    Status.FAILED: "Failed: run gtvv plugin install",
    Status.NO_MONITOR: "Running without the monitor",
}


class Control(NamedTuple):
    """A port with one value. A host saves it by its symbol, which must never change."""

    symbol: str
    name: str
    minimum: int = 0
    maximum: int = 1
    default: int = 0
    is_continuous: bool = False


#: These come first, and then the audio in, the audio out, each stem's meters, the shared settings and each seat's.
FIXED_PORTS = ("transport", "freewheel", "latency", "status")
FREEWHEEL = Control("freewheel", "Wait for results")
STATUS = Control("status", "Status", 0, max(Status))
METERS = (
    Control("azimuth_{}", "Azimuth {}", -180, 180),
    Control("elevation_{}", "Elevation {}", -90, 90),
    Control("active_{}", "Active {}"),
)
SHARED_SETTINGS = (
    Control("osc", "Send OSC"),
    Control("osc_port", "OSC port", 1024, 65535, 9000),
    Control("web", "Web monitor"),
    Control("web_port", "Web monitor port", 1024, 65535, 8765),
)
SEAT_SETTINGS = (
    Control("seat_{}", "Seat {} is fixed"),
    Control("seat_azimuth_{}", "Seat {} azimuth", -180, 180),
    Control("seat_elevation_{}", "Seat {} elevation", -90, 90),
)
#: These come last of all. Some hosts save a control by its index, so a new one must not move the others.
SOUND_SETTINGS = (Control("dereverb", "Dereverberation", 0, 1, 1, is_continuous=True),)
_MAX_SETTINGS = len(SHARED_SETTINGS) + MAX_SOURCES * len(SEAT_SETTINGS) + len(SOUND_SETTINGS)
_POSITIONS = (
    *("start", "end"),  # This is the input that the shell asks for.
    "afresh_at",  # This is where the latest render began.
    "jump_at",  # This is where the transport last jumped in real time.
    *("done", "lacks_monitor"),  # These are the worker's answer.
)


class Exchange(ctypes.Structure):
    """The start of the shared memory. The two sides take turns at it, and a byte on their line hands it over."""

    _fields_ = (*((name, ctypes.c_int64) for name in _POSITIONS), ("settings", ctypes.c_float * _MAX_SETTINGS))


def stem_count(order: int) -> int:
    """Return the number of stems, which is no more than the inputs, so that the plug-in fits on their track."""
    return min((order + 1) ** 2, MAX_SOURCES)


def for_each_stem(controls: tuple[Control, ...], order: int) -> list[Control]:
    """Return those controls for each stem in turn, numbered from 1."""
    numbers = range(1, stem_count(order) + 1)
    return [c._replace(symbol=c.symbol.format(n), name=c.name.format(n)) for n in numbers for c in controls]


def settings_of(order: int) -> list[Control]:
    """Return all the controls that a host sets, in the order of their ports."""
    return [*SHARED_SETTINGS, *for_each_stem(SEAT_SETTINGS, order), *SOUND_SETTINGS]


def _c_controls() -> str:
    """Return every control of the highest order as the arguments of a macro, in the form that the VST3 wants."""
    groups = [
        ((FREEWHEEL,), False),
        ((STATUS,), True),
        (METERS, True),
        (SHARED_SETTINGS, False),
        (SEAT_SETTINGS, False),
        (SOUND_SETTINGS, False),
    ]
    rows = []
    for controls, is_output in groups:
        for stem in range(1, MAX_SOURCES + 1) if controls in (METERS, SEAT_SETTINGS) else (0,):
            for control in controls:
                control_id = zlib.crc32(control.symbol.format(stem).encode()) >> 1  # Hosts keep the top bit.
                steps = 0 if control.is_continuous or control.minimum < 0 else control.maximum - control.minimum
                numbers = (control.minimum, control.maximum, control.default, steps, is_output, stem)
                figures = ", ".join(f"{number:d}" for number in numbers)
                rows.append(f'DO({control_id}, "{control.name.format(stem)}", {figures})')
    return " ".join(rows)


def c_header() -> str:
    """Return this module's numbers as a C header."""
    most_audio = (MAX_ORDER + 1) ** 2 + MAX_SOURCES
    numbers = {
        **{f"PORT_{name.upper()}": index for index, name in enumerate((*FIXED_PORTS, "first_input"))},
        **{f"STATUS_{status.name}": status.value for status in Status},
        **{"SAID_ALIVE": ord(ALIVE), "SAID_READY": ord(READY), "SAID_DONE": ord(DONE)},
        **{"METERS": len(METERS), "SHARED_SETTINGS": len(SHARED_SETTINGS), "SEAT_SETTINGS": len(SEAT_SETTINGS)},
        **{"SOUND_SETTINGS": len(SOUND_SETTINGS), "MOST_STEMS": MAX_SOURCES, "MOST_SETTINGS": _MAX_SETTINGS},
        "MOST_PORTS": len(FIXED_PORTS) + most_audio + MAX_SOURCES * len(METERS) + _MAX_SETTINGS,
        **{"LEAST_RATE_HZ": MIN_RATE_HZ, "MOST_RATE_HZ": MAX_RATE_HZ},
        **{"LATENCY_MS": LATENCY_MS, "MOST_DELAY_MS": MAX_DELAY_MS},
        **{"METER_STEP": METER_STEP, "EXCHANGE_BYTES": EXCHANGE_BYTES},
    }
    lines = (
        "#pragma once\n#include <stdint.h>",
        f"enum {{ {', '.join(f'{name} = {value}' for name, value in numbers.items())} }};",
        f"typedef struct {{ int64_t {', '.join(_POSITIONS)}; float settings[MOST_SETTINGS]; }} Exchange;",
        f'#define URI_STEM "{URI_STEM}"',
        f'#define PATHS_SUFFIX "{PATHS_SUFFIX}"',
        "#define STATUS_WORDS " + ", ".join(f'"{STATUS_WORDS[status]}"' for status in Status),
        f"#define FOR_EACH_CONTROL(DO) {_c_controls()}",
        f"#define FOR_EACH_ORDER(DO) {' '.join(f'DO({order})' for order in ORDERS)}",
    )
    return "\n".join(lines) + "\n"


def signature() -> str:
    """Return a checksum of the layout. A shell that was built with another does not fit this worker."""
    return f"{zlib.crc32(c_header().encode()):08x}"
