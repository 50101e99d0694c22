"""The command line's words, turned into a command and its settings. No other file knows argparse."""

import argparse
import importlib
import re
import sys
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

from gtvv.core import InputError
from gtvv.core.settings import default_of, options_of

from .settings.config import settings_from
from .settings.record import Settings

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
EXIT_USAGE = 2


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def parse_command_line(argv: Sequence[str]) -> tuple[Any, Settings]:
    """The chosen command's module, and its checked settings. Raises InputError, or SystemExit after printing help.

    A command's module has `SETTINGS`, the class of its settings; `OPTIONS`, their names under the headings of its
    help; and `execute(settings)`.
    """
    parser, command = _parser_for(argv[0] if argv else "")
    parsed, rest = parser.parse_known_args(_with_negative_values(argv))
    values = vars(parsed)
    takes_files = command and "paths" in values and options_of(command.SETTINGS)["paths"].positional == "+"
    if takes_files and not any(word.startswith("-") for word in rest):
        values["paths"] += rest  # Files may follow a flag too.
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    if values.pop("version"):
        from importlib.metadata import version

        print("gtvv", version("gtvv"))
        parser.exit()
    if not (values.pop("command") and command):
        parser.print_help(sys.stderr)
        parser.exit(EXIT_USAGE)
    return command, settings_from(command.SETTINGS, list(values), values)


def _parser_for(chosen: str) -> tuple[_Parser, Any]:
    """Return the parser and the chosen command's module. Only that is imported, which keeps the start quick."""
    rows = (f"    {name:<10}{summary}" for name, summary in DEVELOPERS_COMMANDS.items())
    parser = _Parser(
        prog="gtvv",
        description="Who speaks from where, the echoes that carry it, and each one's audio.",
        epilog="\n".join(["for those who work on gtvv:", *rows]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND")
    command = None
    for name, summary in (COMMANDS | DEVELOPERS_COMMANDS).items():
        listing: dict[str, Any] = {"help": summary} if name in COMMANDS else {}
        description = f"{summary[0].upper()}{summary[1:]}."
        subparser = subparsers.add_parser(name, description=description, allow_abbrev=False, **listing)
        if name == chosen:
            command = importlib.import_module(f"{__package__}.commands.{name}")
            _add_options(subparser, command.SETTINGS, command.OPTIONS)
    return parser, command


def _add_options(parser: argparse.ArgumentParser, kind: type, names_by_heading: Mapping[str, Sequence[str]]) -> None:
    """The values stay text, since the settings check them."""
    for heading, names in names_by_heading.items():
        group = parser.add_argument_group(heading)
        for name in names:
            option = options_of(kind)[name]
            default = default_of(kind, name)
            help = (option.help + (f" (default: {default})" if default else "")).replace("%", "%%")
            flag = f"--{option.flag}"
            if option.positional:
                count = None if option.positional == 1 else option.positional
                group.add_argument(name, metavar=option.metavar, nargs=count, help=help)
            elif not option.metavar:
                group.add_argument(flag, dest=name, action=argparse.BooleanOptionalAction, help=help)
            elif option.bare:
                group.add_argument(flag, dest=name, metavar=option.metavar, nargs="?", const=option.bare, help=help)
            else:
                action = "append" if option.repeats else "store"
                group.add_argument(flag, dest=name, metavar=option.metavar, action=action, help=help)


def _with_negative_values(argv: Sequence[str]) -> list[str]:
    """argparse takes the value in `--rotate -90,0,0` for an option, unless it is joined on."""
    joined: list[str] = []
    for word in argv:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-[\d.]*,", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined
