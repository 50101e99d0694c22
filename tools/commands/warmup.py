"""gtvv warmup"""

import argparse

from gtvv.core import InputError
from gtvv.core.constants import METHODS

from ..compiling import compile_kernels


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """There are no options."""


def execute(args: argparse.Namespace) -> None:
    """Compile every kernel into the cache."""
    from gtvv.core.numerics.jit import CACHE_FOLDER

    if not CACHE_FOLDER:
        raise InputError("there is nowhere to keep compiled code: set NUMBA_CACHE_DIR to a writable folder")
    for method in METHODS:
        compile_kernels(method, stems=True)
    print(f"The kernels are compiled, in {CACHE_FOLDER}")
