"""gtvv config"""

import argparse
from importlib import resources

from .. import options
from ..settings import config_text, settle


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    options.add_options(parser, options=options.CONFIGURABLE, settings=options.CONFIG)
    parser.add_argument("--systemd", action="store_true", help="print the systemd unit instead")


def execute(args: argparse.Namespace) -> None:
    """Print the settings in force."""
    settle(args)
    unit = resources.files("gtvv.tools") / "gtvv.service"
    print(unit.read_text().rstrip() if args.systemd else config_text(args))
