"""gtvv devices"""

from gtvv.core.constants import MAX_ORDER
from gtvv.core.microphone.encoding import highest_order
from gtvv.realtime.sources.device_list import list_devices

from ..reports.display import print_table
from ..settings.inputs import preset_advice
from ..settings.record import Settings

SETTINGS = Settings
OPTIONS = {"devices": ("host_api",)}


def execute(settings: Settings) -> None:
    """Print the inputs."""
    rows = [
        (
            d.name,
            str(d.index),
            str(d.channels),
            str(d.rate_hz),
            str(min(highest_order(max(d.channels, 1)), MAX_ORDER) or "-"),
            d.host,
            preset_advice(d.name) if d.channels else "--jack --connect",
        )
        for d in list_devices(settings.host_api)
        if d.channels or "JACK" in d.host
    ]
    if rows:
        print_table("Audio inputs", ("name", "index", "channels", "Hz", "order", "system", "needs"), rows)
    else:
        print("No audio inputs. Plug one in, and check that no other program holds it and that this user may use it.")
