"""The settings in force."""

import argparse

from .options import parse_value


def settle(args: argparse.Namespace) -> None:
    """Replace each option's text in `args` by its value."""
    args.defaulted = set()
    for option in args.options:
        given = getattr(args, option.key)
        if given is None and option.default:
            args.defaulted.add(option.key)
            given = [option.default] if option.repeats else option.default
        setattr(args, option.key, parse_value(option, given, f"--{option.name}"))
