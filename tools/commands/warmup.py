"""gtvv warmup"""

import argparse

from gtvv.core import InputError
from gtvv.core.constants import METHODS

from ..compiling import share_out, showing_progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """There are no options."""


def execute(args: argparse.Namespace) -> None:
    """Compile every kernel into the cache."""
    from gtvv.core.numerics.jit import CACHE_FOLDER
    from gtvv.core.response_room import compile_response_kernels
    from gtvv.core.warmup import warm_up

    if not CACHE_FOLDER:
        raise InputError("there is nowhere to keep compiled code: set NUMBA_CACHE_DIR to a writable folder")
    with showing_progress() as progress:
        share_out(progress, METHODS)
        for method in METHODS:
            warm_up(method, stems=True)
        compile_response_kernels()
    print(f"The kernels are compiled, in {CACHE_FOLDER}")
