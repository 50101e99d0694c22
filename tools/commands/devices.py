"""gtvv devices"""

import argparse

from gtvv.core.constants import MAX_ORDER
from gtvv.core.input.encoding import highest_order
from gtvv.realtime.sources.capture_process import list_devices

from ..reports.display import print_table
from ..settings.inputs import preset_advice


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """There are no options."""


def execute(args: argparse.Namespace) -> None:
    """Print the inputs."""
    rows = [
        (
            d.name,
            str(d.index),
            str(d.channels),
            str(d.rate_hz),
            str(min(highest_order(d.channels), MAX_ORDER) or "-"),
            d.host,
            preset_advice(d.name),
        )
        for d in list_devices()
    ]
    if rows:
        print_table("Audio inputs", ("name", "index", "channels", "rate, Hz", "highest order", "system", "needs"), rows)
    else:
        print("No audio inputs. Plug one in, and check that this user may use it (on Linux, the group `audio`).")
