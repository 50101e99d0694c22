"""The plug-in's folder among a user's others."""

import contextlib
import os
import sys
from pathlib import Path

from gtvv.core import InputError
from gtvv.realtime.plugin.layout import URI_STEM

from .turtle import DESCRIPTION

NAME = "gtvv.lv2"
_MANIFEST = "manifest.ttl"


def usual_folder() -> Path:
    """Where LV2 hosts look for a user's own plug-ins."""
    if sys.platform == "win32":
        return Path(os.environ.get("APPDATA") or Path.home() / "AppData/Roaming", "LV2")
    return Path.home() / ("Library/Audio/Plug-Ins/LV2" if sys.platform == "darwin" else ".lv2")


def _check_is_ours(bundle: Path) -> None:
    manifest = bundle / _MANIFEST
    if manifest.exists() and f"<{URI_STEM}".encode() not in manifest.read_bytes():
        raise InputError(f"{bundle} is another plug-in's folder: move it away, or give --to another folder")


def install(bundle: Path, files: dict[str, bytes]) -> None:
    """Write the bundle.

    Each file is replaced and never rewritten, since a DAW may have it loaded. Raises InputError.
    """
    try:
        _check_is_ours(bundle)
        bundle.mkdir(parents=True, exist_ok=True)
        for name, data in files.items():
            (fresh := bundle / f"{name}.new").write_bytes(data)
            fresh.chmod(0o644 if name.endswith(".ttl") else 0o755)
            fresh.replace(bundle / name)
    except OSError as error:
        cure = "close any DAW that has it loaded, or give --to a folder that you can write to"
        raise InputError(f"cannot write {bundle} ({error.strerror}): {cure}") from error


def uninstall(bundle: Path, binary: str) -> bool:
    """Delete what `install` wrote, and say if there was any. Presets that a host has put there stay."""
    _check_is_ours(bundle)
    was_there = (bundle / _MANIFEST).exists()
    for name in (binary, DESCRIPTION, _MANIFEST) * was_there:
        (bundle / name).unlink(missing_ok=True)
    with contextlib.suppress(OSError):
        bundle.rmdir()
    return was_there
