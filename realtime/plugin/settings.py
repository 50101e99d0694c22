"""What the plug-in's controls ask for. A host can give any float."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass

from gtvv.core import InputError
from gtvv.core.descriptions.places import DeclaredSeat, checked_seats

from .layout import settings_of, stem_count


@dataclass(frozen=True)
class Settings:
    """The controls' settings. A port is None while its output is off."""

    osc_port: int | None
    web_port: int | None
    seats: tuple[DeclaredSeat, ...]
    # The output, from 0, of each of the analysis's channels. Fixed seats have the first channels.
    outputs: tuple[int, ...]
    dereverb: float


def read_settings(values: Sequence[float], order: int) -> Settings:
    """Read the controls' values, in their order. A seat that is too near an earlier one is not fixed."""
    given = {
        control.symbol: min(max(value, control.minimum), control.maximum) if math.isfinite(value) else control.default
        for control, value in zip(settings_of(order), values, strict=False)
    }
    osc_port, web_port = (round(given[f"{name}_port"]) if given[name] else None for name in ("osc", "web"))
    seats = tuple[DeclaredSeat, ...]()
    fixed = []
    numbers = range(1, stem_count(order) + 1)
    for number in filter(lambda number: given[f"seat_{number}"], numbers):
        seat = DeclaredSeat(f"Seat {number}", given[f"seat_azimuth_{number}"], given[f"seat_elevation_{number}"])
        with contextlib.suppress(InputError):
            seats = checked_seats([*seats, seat])
            fixed.append(number)
    outputs = tuple(n - 1 for n in fixed + [n for n in numbers if n not in fixed])
    return Settings(osc_port, web_port, seats, outputs, given["dereverb"])
