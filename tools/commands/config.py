"""gtvv config"""

import sys
from dataclasses import dataclass
from importlib import resources
from typing import Annotated

from ..settings.config import config_text
from ..settings.record import (
    CONFIG,
    CONFIGURABLE,
    Settings,
    switch,
)


@dataclass(frozen=True, kw_only=True)
class ConfigSettings(Settings):
    """The settings of `gtvv config`."""

    systemd: Annotated[bool, switch("print the systemd unit instead")] = False


SETTINGS = ConfigSettings
OPTIONS = {"options": CONFIGURABLE, "settings": (*CONFIG, "systemd")}


def execute(settings: ConfigSettings) -> None:
    """Print the settings in force."""
    unit = resources.files("gtvv.tools") / "gtvv.service"
    text = unit.read_text() if settings.systemd else config_text(settings) + "\n"
    sys.stdout.buffer.write(text.encode(errors="replace"))  # TOML is UTF-8 in any locale.
