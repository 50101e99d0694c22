"""gtvv bench"""

import argparse
import importlib

from gtvv.core import InputError

from ..compiling import compile_kernels
from ..settings import options
from ..settings.config import settle
from ..settings.options import Option

_PARTS = ("hops", "others", "latency", "start")
_OPTIONS = (
    Option("only", "run just this part; repeatable", "|".join(_PARTS), options.one_of(*_PARTS), repeats=True),
    Option("order", "time just this order; the latency is for order 4 if unset", "N", options.number(1, 7)),
    Option(
        "seconds", "of audio for each figure; over 60 for the latency alone", "S", options.number(2, 86400, float), "10"
    ),
)
_LONGEST_SCENE_S = 60


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    options.add_options(parser, benchmarks=_OPTIONS)


def execute(args: argparse.Namespace) -> None:
    """Run the benchmarks and print their tables."""
    settle(args)
    if args.seconds > _LONGEST_SCENE_S and args.only != ["latency"]:
        raise InputError(f"scenes are held in memory: give at most --seconds {_LONGEST_SCENE_S}, or add --only latency")
    for method in ("default", "paper"):
        compile_kernels(method, stems=method == "default")
    for name in args.only or _PARTS:
        importlib.import_module(f"gtvv.tools.lab.benchmarks.{name}").report(args)
