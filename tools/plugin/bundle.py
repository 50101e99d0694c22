"""The plug-in's two folders among a user's others: one for LV2 hosts, and one for VST3 hosts."""

import contextlib
import os
import platform
import plistlib
import sys
from pathlib import Path
from typing import NamedTuple

from gtvv.core import InputError
from gtvv.realtime.plugin.layout import PATHS_SUFFIX, URI_STEM

from .build import binary_name
from .turtle import turtle_files


class Paths(NamedTuple):
    """Where gtvv is. A DAW has none of our environment, so the binary reads these from a file beside it."""

    python: str = ""
    cache: str = ""  # This becomes NUMBA_CACHE_DIR.
    libraries: str = ""  # This becomes LD_LIBRARY_PATH.

    def as_file(self) -> bytes:
        """Return that file. Raises InputError."""
        if any("\n" in path or "\r" in path for path in self):
            raise InputError("the path of Python or of the cache has a line break in it: move it to a plainer one")
        return b"".join(os.fsencode(path) + b"\n" for path in self)


class Bundle(NamedTuple):
    """One plug-in folder.

    Attributes:
        files: The contents of its files, by their paths within it.
        mark: The file that holds URI_STEM if the folder is gtvv's.
    """

    folder: Path
    files: dict[str, bytes]
    mark: str


def _usual_folders() -> tuple[Path, Path]:
    """Return where LV2 hosts and VST3 hosts look for a user's own plug-ins."""
    home = Path.home()
    if sys.platform == "win32":
        roaming = Path(os.environ.get("APPDATA") or home / "AppData/Roaming")
        local = Path(os.environ.get("LOCALAPPDATA") or home / "AppData/Local")
        return roaming / "LV2", local / "Programs/Common/VST3"
    if sys.platform == "darwin":
        return home / "Library/Audio/Plug-Ins/LV2", home / "Library/Audio/Plug-Ins/VST3"
    return home / ".lv2", home / ".vst3"


def _vst3_layout() -> tuple[str, dict[str, bytes]]:
    """Return where the VST3's binary goes, and any other files that it needs."""
    if sys.platform == "win32":
        return f"Contents/{'arm64' if platform.machine() == 'ARM64' else 'x86_64'}-win/gtvv.vst3", {}
    if sys.platform == "darwin":
        facts = {"CFBundleExecutable": "gtvv", "CFBundleIdentifier": "gtvv.vst3", "CFBundlePackageType": "BNDL"}
        return "Contents/MacOS/gtvv", {"Contents/Info.plist": plistlib.dumps(facts)}
    return f"Contents/{platform.machine()}-linux/gtvv.so", {}


def bundles(parent: Path | None, binary: bytes, paths: Paths) -> list[Bundle]:
    """Return both bundles, in `parent` or else in the usual folders."""
    lv2_parent, vst3_parent = (parent, parent) if parent else _usual_folders()
    lv2_name = binary_name()
    lv2_files = {lv2_name: binary, lv2_name + PATHS_SUFFIX: paths.as_file()}
    lv2_files |= {name: text.encode() for name, text in turtle_files(lv2_name).items()}
    vst3_name, vst3_files = _vst3_layout()
    vst3_files |= {vst3_name: binary, vst3_name + PATHS_SUFFIX: paths.as_file()}
    return [
        Bundle(lv2_parent / "gtvv.lv2", lv2_files, "manifest.ttl"),
        Bundle(vst3_parent / "gtvv.vst3", vst3_files, vst3_name),
    ]


def check_is_ours(bundle: Bundle) -> None:
    """Raise InputError if another plug-in has that folder."""
    mark = bundle.folder / bundle.mark
    if mark.exists() and URI_STEM.encode() not in mark.read_bytes():
        raise InputError(f"{bundle.folder} is another plug-in's folder: move it away, or give --to another folder")


def install(bundle: Bundle) -> None:
    """Write the bundle.

    Each file is replaced and never rewritten, since a DAW may have it loaded. Raises InputError.
    """
    try:
        for name, data in bundle.files.items():
            fresh = bundle.folder / f"{name}.new"
            fresh.parent.mkdir(parents=True, exist_ok=True)
            fresh.write_bytes(data)
            fresh.chmod(0o644 if name.endswith((".ttl", ".plist", PATHS_SUFFIX)) else 0o755)
            fresh.replace(bundle.folder / name)
    except OSError as error:
        cure = "close any DAW that has it loaded, or give --to a folder that you can write to"
        raise InputError(f"cannot write {bundle.folder} ({error.strerror}): {cure}") from error


def uninstall(bundle: Bundle) -> bool:
    """Delete what `install` wrote, and say if there was any. Presets that a host has put there stay."""
    if not (bundle.folder / bundle.mark).exists():
        return False
    for name in bundle.files:
        (bundle.folder / name).unlink(missing_ok=True)
        for inner in Path(name).parents:
            with contextlib.suppress(OSError):
                (bundle.folder / inner).rmdir()
    return True
