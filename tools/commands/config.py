"""gtvv config"""

import argparse
import sys
from importlib import resources

from ..settings import options
from ..settings.config import config_text, settle


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    options.add_options(parser, options=options.CONFIGURABLE, settings=options.CONFIG)
    parser.add_argument("--systemd", action="store_true", help="print the systemd unit instead")


def execute(args: argparse.Namespace) -> None:
    """Print the settings in force."""
    settle(args)
    unit = resources.files("gtvv.tools") / "gtvv.service"
    text = unit.read_text() if args.systemd else config_text(args) + "\n"
    sys.stdout.buffer.write(text.encode(errors="replace"))  # TOML is UTF-8 in any locale
