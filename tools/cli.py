"""The `gtvv` command."""

import atexit
import gc
import io
import logging
import sys
from collections.abc import Sequence

from gtvv.core import InputError
from gtvv.realtime.line_writer import reader_has_left

from . import logs, streams
from .signals import Interrupted
from .threads import hold_pools_to_one_thread

_EXIT_FAILED = 1
_EXIT_USAGE = 2
_EXIT_INTERRUPTED = 130

log = logging.getLogger(__name__)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, by default that of `sys.argv`, and return its exit code."""
    hold_pools_to_one_thread()
    streams.stand_in_for_closed()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A locale may not be able to spell a name.
    atexit.register(gc.freeze)  # Otherwise the exit goes through all of numba's objects.
    logs.set_up()
    try:
        from gtvv.core.numerics.shipped import use_shipped_kernels

        use_shipped_kernels()
        from .flags import parse_command_line  # It loads NumPy, which must come after the thread pools are held.

        command, settings = parse_command_line(sys.argv[1:] if argv is None else argv)
        exit_code = command.execute(settings) or 0
        sys.stdout.flush()
        return exit_code
    except InputError as error:
        log.error("%s", error)
        return _EXIT_USAGE
    except OSError as error:
        if reader_has_left(error) and (isinstance(error, BrokenPipeError) or not error.filename):
            streams.discard(sys.stdout.fileno())  # Otherwise the flush at exit fails again.
            return 0
        log.error("%s", f"{error.filename}: {error.strerror}" if error.filename and error.strerror else error)
        return _EXIT_FAILED
    except Interrupted as request:
        return request.exit_code
    except KeyboardInterrupt:
        return _EXIT_INTERRUPTED
    finally:
        logs.flush()
