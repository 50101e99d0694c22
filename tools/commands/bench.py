"""gtvv bench"""

import importlib
from dataclasses import dataclass
from typing import Annotated, Literal

from msgspec import Meta

from gtvv.core import InputError
from gtvv.core.constants import MAX_ORDER
from gtvv.core.settings import Option

from ..compiling import compile_kernels
from ..settings.record import Settings

_PARTS = ("hops", "others", "latency", "start")
_LONGEST_SCENE_S = 60


@dataclass(frozen=True, kw_only=True)
class BenchSettings(Settings):
    """The settings of `gtvv bench`."""

    only: Annotated[
        tuple[Literal["hops", "others", "latency", "start"], ...],
        Option("run just this part; repeatable", repeats=True),
    ] = ()
    order: Annotated[
        Annotated[int, Meta(ge=1, le=MAX_ORDER)] | None,
        Option("time just this order; the latency is for order 4 if unset", "N"),
    ] = None
    seconds: Annotated[
        float, Meta(ge=2, le=86400), Option("of audio for each figure; over 60 for the latency alone", "S")
    ] = 10


SETTINGS = BenchSettings
OPTIONS = {"benchmarks": ("only", "order", "seconds")}


def execute(settings: BenchSettings) -> None:
    """Run the benchmarks and print their tables."""
    if settings.seconds > _LONGEST_SCENE_S and settings.only != ("latency",):
        raise InputError(f"scenes are held in memory: give at most --seconds {_LONGEST_SCENE_S}, or add --only latency")
    for method in ("default", "paper"):
        compile_kernels(method, stems=method == "default")
    for name in settings.only or _PARTS:
        importlib.import_module(f"gtvv.tools.lab.benchmarks.{name}").report(settings.seconds, settings.order)
