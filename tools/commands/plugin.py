"""gtvv plugin"""

import importlib.util
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from gtvv.core import InputError
from gtvv.core.settings import Option
from gtvv.realtime.text import printable

from ..compiling import compile_kernels
from ..plugin import bundle
from ..plugin.build import binary_for_this_machine
from ..settings.record import (
    Settings,
    path_option,
)


@dataclass(frozen=True, kw_only=True)
class PluginSettings(Settings):
    """The settings of `gtvv plugin`."""

    action: Annotated[Literal["install", "uninstall"] | None, Option("what to do", positional=1)] = None
    to: Annotated[
        Path | None, path_option("the folder for the LV2 and the VST3; if unset, those where hosts look", "FOLDER")
    ] = None


SETTINGS = PluginSettings
OPTIONS = {"plug-in": ("action", "to")}


def _paths() -> bundle.Paths:
    """Return where this gtvv is. Raises InputError if a DAW could not start this gtvv."""
    from gtvv.core.numerics.jit import CACHE_FOLDER

    if not CACHE_FOLDER:
        raise InputError("there is nowhere to keep compiled code: set NUMBA_CACHE_DIR to a writable folder")
    trial = [sys.executable, "-E", "-P", "-c", "import numba, gtvv.tools.plugin.worker"]
    if subprocess.run(trial, capture_output=True).returncode:
        raise InputError("a DAW would not find gtvv, which is here only by PYTHONPATH: install it with pip")
    cache = str(CACHE_FOLDER.parent)
    return bundle.Paths(sys.executable, cache, os.environ.get("LD_LIBRARY_PATH", ""))


def execute(settings: PluginSettings) -> None:
    """Install the plug-ins and compile their kernels, or take them away."""
    is_removal = settings.action == "uninstall"
    paths = bundle.Paths() if is_removal else _paths()
    bundles = bundle.bundles(settings.to, b"" if is_removal else binary_for_this_machine(), paths)
    for each in bundles:
        bundle.check_is_ours(each)
    if is_removal:
        for each in bundles:
            words = "The plug-in is gone from" if bundle.uninstall(each) else "There was no plug-in at"
            print(printable(f"{words} {each.folder}"))
        return
    for each in bundles:
        bundle.install(each)
    compile_kernels("default", stems=True)
    print(printable(f"The plug-in is in {bundles[0].folder} and {bundles[1].folder}, and will start {sys.executable}"))
    print('Have your DAW scan for plug-ins, and put "gtvv, order N" on an AmbiX track.')
    if not importlib.util.find_spec("aiohttp"):
        print("For its web monitor, run pip install '.[web]' in gtvv's source folder.")
