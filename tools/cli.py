"""The `gtvv` command."""

import argparse
import atexit
import gc
import importlib
import io
import logging
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from gtvv.core import InputError
from gtvv.core.errors import naming_flags
from gtvv.realtime.line_writer import reader_has_left

from . import logs, streams
from .signals import Interrupted
from .threads import hold_pools_to_one_thread

COMMANDS = {
    "demo": "stream a simulated room through the live pipeline, and compare with the truth",
    "devices": "list the audio inputs",
    "run": "analyse a device, a file or standard input live",
    "analyze": "analyse files as fast as possible",
    "check": "report the levels of an input, and what looks wrong with it",
    "plugin": "install or uninstall the plug-in for a DAW",
    "listen": "print the OSC that arrives",
    "replay": "send recorded frames to the outputs again",
    "config": "print a commented file of the settings in force",
    "warmup": "compile the kernels ahead of time",
}
DEVELOPERS_COMMANDS = {
    "evaluate": "measure accuracy, in simulated and measured rooms and on recordings",
    "bench": "measure speed and latency",
    "soak": "push a working day of a meeting room through the service",
}
_EXIT_FAILED, _EXIT_USAGE, _EXIT_INTERRUPTED = 1, 2, 130

log = logging.getLogger(__name__)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def _with_negative_values(argv: Sequence[str]) -> list[str]:
    """argparse takes the value in `--rotate -90,0,0` for an option, unless it is joined on."""
    joined: list[str] = []
    for word in argv:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-[\d.]*,", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    rows = (f"    {name:<10}{summary}" for name, summary in DEVELOPERS_COMMANDS.items())
    parser = _Parser(
        prog="gtvv",
        description="Who speaks from where, the echoes that carry it, and each one's audio.",
        epilog="\n".join(["for those who work on gtvv:", *rows]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, summary in (COMMANDS | DEVELOPERS_COMMANDS).items():
        listing: dict[str, Any] = {"help": summary} if name in COMMANDS else {}
        description = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(name, description=description, allow_abbrev=False, **listing)
        if name in argv[:1]:  # only the chosen command is imported, which keeps the start quick
            module = importlib.import_module(f"{__package__}.commands.{name}")
            module.add_arguments(command)
            command.set_defaults(execute=module.execute)
    args, rest = parser.parse_known_args(_with_negative_values(argv))
    if "paths" in args and not any(word.startswith("-") for word in rest):  # files may follow a flag too
        args.paths += map(Path, rest)
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    if args.version:
        from importlib.metadata import version

        print("gtvv", version("gtvv"))
        parser.exit()
    if not args.command:
        parser.print_help(sys.stderr)
        parser.exit(_EXIT_USAGE)
    return args


@naming_flags()
def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code."""
    hold_pools_to_one_thread()
    streams.stand_in_for_closed()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names in a locale that cannot spell them
    atexit.register(gc.freeze)  # or the exit goes through all of numba's objects
    logs.set_up()
    try:
        args = _parse(sys.argv[1:] if argv is None else argv)
        code = args.execute(args) or 0
        sys.stdout.flush()
        return code
    except InputError as error:
        log.error("%s", error)
        return _EXIT_USAGE
    except OSError as error:
        if reader_has_left(error) and (isinstance(error, BrokenPipeError) or not error.filename):
            streams.discard(sys.stdout.fileno())  # or the flush at exit fails again
            return 0
        log.error("%s", f"{error.filename}: {error.strerror}" if error.filename and error.strerror else error)
        return _EXIT_FAILED
    except Interrupted as request:
        return request.exit_code
    except KeyboardInterrupt:
        return _EXIT_INTERRUPTED
    finally:
        logs.flush()
