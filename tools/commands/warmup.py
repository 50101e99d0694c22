"""gtvv warmup"""

from gtvv.core import InputError
from gtvv.core.constants import METHODS

from ..compiling import share_out, showing_progress
from ..settings.record import Settings

SETTINGS = Settings
OPTIONS: dict[str, tuple[str, ...]] = {}


def execute(settings: Settings) -> None:
    """Compile every kernel into the cache."""
    from gtvv.core.numerics.jit import CACHE_FOLDER
    from gtvv.core.pipeline.response_room import compile_response_kernels
    from gtvv.core.pipeline.warmup import warm_up, warm_up_take

    if not CACHE_FOLDER:
        raise InputError("there is nowhere to keep compiled code: set NUMBA_CACHE_DIR to a writable folder")
    with showing_progress() as progress:
        share_out(progress, METHODS)
        for method in METHODS:
            warm_up(method, stems=True)
        warm_up_take()
        compile_response_kernels()
    print(f"The kernels are compiled, in {CACHE_FOLDER}")
