"""The file of --state: the parts of the arrangement that differ from the options, as TOML."""

import dataclasses
import json
import logging
import math
import os
import tempfile
import threading
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

from msgspec import Meta, structs

from gtvv.core import InputError
from gtvv.core.constants import MAX_SOURCES, MAX_ZONES
from gtvv.core.descriptions.places import parse_seat
from gtvv.core.descriptions.typed import Azimuth, Elevation, Table, convert
from gtvv.core.descriptions.user_toml import read_toml
from gtvv.core.pipeline.arrangement import Arrangement, NamedSeat

from ..faults import Fault
from ..wav_file import set_aside

log = logging.getLogger(__name__)

VERSION = 1
_HEADING = "# What was changed while gtvv ran. Each key wins over its option; delete it to go back to that."
_REST_S = 0.25
_LONGEST_WAIT_S = 2.0
_RETRY_S = 5.0


class _Seat(Table, frozen=True, kw_only=True):
    name: str
    azimuth_deg: Azimuth
    elevation_deg: Elevation
    channel: Annotated[int, Meta(ge=1, le=MAX_SOURCES)]


class _Zone(Table, frozen=True, kw_only=True):
    azimuth_deg: Azimuth
    elevation_deg: Elevation
    radius_deg: Annotated[float, Meta(ge=1e-3, le=180)]


class _Rotation(Table, frozen=True, kw_only=True):
    yaw_deg: Azimuth
    pitch_deg: Azimuth
    roll_deg: Azimuth


class _State(Table, frozen=True, kw_only=True):
    version: int
    seats: Annotated[list[_Seat], Meta(max_length=MAX_SOURCES)] | None = None
    ignore: Annotated[list[_Zone], Meta(max_length=MAX_ZONES)] | None = None
    rotate: _Rotation | None = None


def _as_toml(value: str | float) -> str:
    if not isinstance(value, str):
        return f"{value:.10g}"
    # A quote is spelt out, so that every reader finds the string's end.
    return '"' + "\\u0022".join(json.dumps(part, ensure_ascii=False)[1:-1] for part in value.split('"')) + '"'


def _inline_table(kind: type[Table], values: Sequence[str | float]) -> str:
    pairs = (f"{field.name} = {_as_toml(value)}" for field, value in zip(structs.fields(kind), values, strict=True))
    return f"{{ {', '.join(pairs)} }}"


def _list_of(items: Iterable[str]) -> str:
    return "[\n" + "".join(f"  {item},\n" for item in items) + "]"


def state_text(arrangement: Arrangement, options: Arrangement) -> str:
    """The text of the file, which holds the parts of `arrangement` that differ from the `options`."""
    values = {
        "seats": _list_of(_inline_table(_Seat, (*place, channel)) for place, channel in arrangement.seats),
        "ignore": _list_of(_inline_table(_Zone, cone) for cone in arrangement.ignore),
        "rotate": _inline_table(_Rotation, arrangement.rotate),
    }
    changed = [f"{key} = {text}" for key, text in values.items() if getattr(arrangement, key) != getattr(options, key)]
    return "\n".join([_HEADING, f"version = {VERSION}", *changed, ""])


def _named_seats(tables: list[_Seat], path: Path) -> tuple[NamedSeat, ...]:
    seats = [NamedSeat(parse_seat((seat.name, seat.azimuth_deg, seat.elevation_deg)), seat.channel) for seat in tables]
    channels = {seat.channel for seat in seats}
    names = {seat.place.name.casefold() for seat in seats}
    if min(len(channels), len(names)) < len(seats):
        raise InputError(f"{path}: two seats have the same name or the same channel")
    return tuple(sorted(seats, key=lambda seat: seat.channel))


def _read(path: Path) -> dict[str, Any]:
    """The fields of an Arrangement that the file holds."""
    table = read_toml(path)
    if table.get("version") != VERSION:
        raise InputError(f"{path} does not say version = {VERSION}, so another program or a later gtvv wrote it")
    state: _State = convert(table, _State, path)
    parts: dict[str, Any] = {}
    if state.seats is not None:
        parts["seats"] = _named_seats(state.seats, path)
    if state.ignore is not None:
        parts["ignore"] = tuple(map(structs.astuple, state.ignore))
    if state.rotate is not None:
        parts["rotate"] = structs.astuple(state.rotate)
    return parts


def load_state(path: Path, options: Arrangement) -> Arrangement:
    """The options, with what the file holds in their place. A damaged file is set aside."""
    if not (path.is_file() and path.stat().st_size):
        return options
    try:
        parts = _read(path)
    except InputError as error:
        log.warning("the state cannot be used, so gtvv starts from its options: %s", error)
        set_aside(path)
        return options
    if parts:
        log.info("from %s, in place of the options: %s", path, ", ".join(parts))
    return dataclasses.replace(options, **parts)


def _write_whole(path: Path, text: str) -> None:
    """Replace the file, so that after a power cut it is either the old one or the new one."""
    descriptor, name = tempfile.mkstemp(".part", f".{path.name}.", path.parent)
    try:
        with open(descriptor, "w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(descriptor)
        os.chmod(name, path.stat().st_mode if path.exists() else 0o644)
        os.replace(name, path)
    finally:
        Path(name).unlink(missing_ok=True)
    if os.name == "posix":
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


class StateFile:
    """Writes from a thread, once the changes pause. A head tracker that never pauses does not wear the disk out."""

    def __init__(self, path: Path, options: Arrangement, stored: Arrangement) -> None:
        self._path = path.resolve()
        self._options = options
        self._stored = stored
        self._wanted = stored
        self._fault = Fault(f"the state in {path}")
        self._changed = threading.Condition()
        self._is_closed = False
        self._rest_s = math.inf
        self._deadline_s = math.inf
        self._thread = threading.Thread(target=self._keep_writing, name="state", daemon=True)
        self._thread.start()

    def keep(self, arrangement: Arrangement) -> None:
        """Schedule `arrangement` to be written, and return at once."""
        with self._changed:
            if arrangement == self._wanted:
                return
            is_only_rotation = dataclasses.replace(self._wanted, rotate=arrangement.rotate) == arrangement
            self._wanted = arrangement
            self._rest_s = time.monotonic() + _REST_S
            self._deadline_s = min(
                self._deadline_s, math.inf if is_only_rotation else time.monotonic() + _LONGEST_WAIT_S
            )
            self._changed.notify()

    def close(self) -> None:
        """Write what is left, if the disk takes it soon."""
        with self._changed:
            self._is_closed = True
            self._changed.notify()
        self._thread.join(1.0)

    def _wait_until_due(self) -> tuple[Arrangement, bool]:
        with self._changed:
            while not self._is_closed and (left_s := min(self._rest_s, self._deadline_s) - time.monotonic()) > 0:
                self._changed.wait(min(left_s, threading.TIMEOUT_MAX))
            self._rest_s = math.inf
            self._deadline_s = math.inf
            return self._wanted, self._is_closed

    def _keep_writing(self) -> None:
        is_last = False
        while not is_last:
            wanted, is_last = self._wait_until_due()
            try:
                if wanted != self._stored:
                    _write_whole(self._path, state_text(wanted, self._options))
                    self._stored = wanted
                    self._fault.clear()
            except OSError as error:
                self._fault.report(f"cannot write it ({error.strerror}); trying again")
                with self._changed:
                    self._deadline_s = time.monotonic() + _RETRY_S
