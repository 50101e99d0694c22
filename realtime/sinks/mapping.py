"""A profile from a user's file: an address, a field and a range for each value."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from gtvv.core import InputError
from gtvv.core.descriptions.typed import Table, convert
from gtvv.core.descriptions.user_toml import read_toml
from gtvv.core.numerics.directions import unit_vector

from .osc_wire import message
from .profiles import Profile
from .slots import Placement

SHIPPED = {"reaper": Path(__file__).with_name("reaper.toml")}
_MAX_VALUES = 16
_LARGEST = 1e9
_SLOT = re.compile(r"\{(\d{0,3})\*?slot([+-]\d{1,4})?\}")
_ADDRESS = re.compile(r"/[!-~]{1,200}")


_FIELDS: dict[str, Callable[[Placement], float | str | None]] = {
    "azimuth_deg": lambda at: at.azimuth_deg,
    "elevation_deg": lambda at: at.elevation_deg,
    "x": lambda at: unit_vector(at.azimuth_deg, at.elevation_deg)[0],
    "y": lambda at: unit_vector(at.azimuth_deg, at.elevation_deg)[1],
    "z": lambda at: unit_vector(at.azimuth_deg, at.elevation_deg)[2],
    "distance_m": lambda at: at.distance_m,
    "delay_ms": lambda at: at.delay_ms,
    "gain": lambda at: at.gain,
    "gain_db": lambda at: at.gain_db,
    "confidence": lambda at: at.confidence,
    "active": lambda _: 1.0,  # Stored files mute by this field, so it stays 1 through a pause.
    "level_db": lambda at: at.level_db,
    "steady": lambda at: float(at.steady),
    "name": lambda at: at.name or "",
    "sounding": lambda at: float(at.active),
    "voice": lambda at: float(at.voice),
    "rt60_s": lambda at: at.rt60_s,
}
_WHEN_FREE: dict[str, float | str] = dict.fromkeys(("active", "steady", "sounding", "voice", "gain", "confidence"), 0.0)
_WHEN_FREE |= {"gain_db": -180.0, "level_db": -180.0, "name": ""}


@dataclass(frozen=True)
class _Value:
    address: str
    field: str
    tag: str
    span: list[float] | None
    target_span: list[float] | None

    def messages(self, slot: int, value: float | str | None) -> list[bytes]:
        if value is None:
            return []
        address = _SLOT.sub(lambda term: str(int(term[1] or 1) * slot + int(term[2] or 0)), self.address)
        if isinstance(value, str):
            return [message(address, "s", value)]
        if self.span and self.target_span:
            share = min(max((value - self.span[0]) / (self.span[1] - self.span[0]), 0.0), 1.0)
            value = self.target_span[0] + share * (self.target_span[1] - self.target_span[0])
        value = min(max(value, -_LARGEST), _LARGEST)
        return [message(address, self.tag, round(value) if self.tag == "i" else value)]


_Span = Annotated[list[Annotated[float, Meta(ge=-_LARGEST, le=_LARGEST)]], Meta(min_length=2, max_length=2)]


class _ValueTable(Table, frozen=True, kw_only=True, rename={"span": "from", "target_span": "to"}):
    address: str
    field: str
    span: _Span | None = None
    target_span: _Span | None = None
    type: Literal["float", "int"] | None = None


class _MappingFile(Table, frozen=True, kw_only=True):
    value: Annotated[list[_ValueTable], Meta(min_length=1, max_length=_MAX_VALUES)]
    port: Annotated[int, Meta(ge=1, le=65535)] | None = None
    first_slot: Annotated[int, Meta(ge=0, le=999)] = 1


def _value(table: _ValueTable, where: str) -> _Value:
    address = table.address.strip()
    if not _ADDRESS.fullmatch(plain := _SLOT.sub("1", address)) or re.search(r"[{}#]", plain):
        raise InputError(
            f"{where}: {address!r} is not an address; write one like /track/{{slot}}/pan or /p/{{4*slot+3}}"
        )
    field = table.field.strip().lower()
    if field not in _FIELDS:
        raise InputError(f"{where}: field = {table.field!r} will not do; use one of {', '.join(_FIELDS)}")
    if field == "name" and (table.span or table.target_span or table.type):
        raise InputError(f"{where}: a name is sent as text: remove from, to and type")
    if table.span or table.target_span:
        for key, ends in (("from", table.span), ("to", table.target_span)):
            if not ends or ends[0] == ends[1]:
                raise InputError(f"{where}: give {key} as two different numbers, such as {key} = [0, 1]")
    return _Value(address, field, "i" if table.type == "int" else "f", table.span, table.target_span)


def load_mapping(path: Path) -> Profile:
    """The profile that a file describes. Raises InputError if it is not a mapping."""
    file: _MappingFile = convert(read_toml(path), _MappingFile, path)
    values = [_value(table, f"{path}, value {number}") for number, table in enumerate(file.value, 1)]
    first_slot = file.first_slot
    return Profile(
        lambda slot, at: [data for value in values for data in value.messages(slot, _FIELDS[value.field](at))],
        lambda slot: [data for value in values for data in value.messages(slot, _WHEN_FREE.get(value.field))],
        port=file.port,
        first_slot=first_slot,
        last_slot=9999 if any(_SLOT.search(value.address) for value in values) else first_slot,
    )
