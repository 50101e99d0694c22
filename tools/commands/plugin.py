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
from ..plugin.build import Target, bundle_files, compilers
from ..settings.record import (
    Settings,
    path_option,
)


@dataclass(frozen=True, kw_only=True)
class PluginSettings(Settings):
    """The settings of `gtvv plugin`."""

    action: Annotated[Literal["install", "uninstall"] | None, Option("what to do", positional=1)] = None
    to: Annotated[
        Path | None, path_option(f"the folder of LV2 plug-ins (default: {bundle.usual_folder()})", "FOLDER")
    ] = None


SETTINGS = PluginSettings
OPTIONS = {"plug-in": ("action", "to")}


def _target() -> Target:
    """Return where the plug-in is to run. Raises InputError if a DAW could not start this gtvv."""
    from gtvv.core.numerics.jit import CACHE_FOLDER

    if not CACHE_FOLDER:
        raise InputError("there is nowhere to keep compiled code: set NUMBA_CACHE_DIR to a writable folder")
    trial = [sys.executable, "-E", "-P", "-c", "import numba, gtvv.tools.plugin.worker"]
    if subprocess.run(trial, capture_output=True).returncode:
        raise InputError("a DAW would not find gtvv, which is here only by PYTHONPATH: install it with pip")
    cache = str(CACHE_FOLDER.parent)
    return Target(sys.executable, cache, library_path=os.environ.get("LD_LIBRARY_PATH", ""))


def execute(settings: PluginSettings) -> None:
    """Build the plug-in and its kernels, or take it away."""
    folder: Path = (settings.to or bundle.usual_folder()) / bundle.NAME
    if settings.action == "uninstall":
        was_there = bundle.uninstall(folder, Target("", "").binary)
        print(printable(f"The plug-in is gone from {folder}" if was_there else f"There was no plug-in at {folder}"))
        return
    bundle.install(folder, bundle_files(_target(), [*compilers()], must_load=True))
    compile_kernels("default", stems=True)
    print(printable(f"The plug-in is in {folder}, and will start {sys.executable}"))
    print('Have your DAW scan for plug-ins, and put "gtvv, order N" on an AmbiX track.')
    if not importlib.util.find_spec("aiohttp"):
        print("For its web monitor, run pip install '.[web]' in gtvv's source folder.")
