"""Builds a wheel for this platform and Python, with the kernels and the plug-in compiled: build_wheel.py FOLDER

Run it in an environment where gtvv and `wheel` are installed. The wheel asks for that environment's numba and the
libraries that numba builds into its code, since the kernels fit no others.
"""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from importlib.metadata import version
from pathlib import Path

from gtvv.core.numerics import shipped
from gtvv.core.numerics.fingerprint import LIBRARIES
from gtvv.tools.plugin import build

PROJECT = Path(__file__).resolve().parents[1]
_SOURCES = ("core", "realtime", "tools")
_FILES = ("pyproject.toml", "README.md", "LICENSE")


def _python(*arguments: object, **environment: str) -> None:
    subprocess.run([sys.executable, "-P", *map(str, arguments)], env=os.environ | environment, check=True)


def unpacked_source(scratch: Path) -> Path:
    """Build the plain wheel from a copy, which no earlier build has left files in, and unpack it."""
    copy = scratch / "source"
    for name in _SOURCES:
        shutil.copytree(PROJECT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in _FILES:
        shutil.copy(PROJECT / name, copy)
    _python("-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", scratch, copy)
    _python("-m", "wheel", "unpack", "--dest", scratch / "unpacked", *scratch.glob("*.whl"))
    return next((scratch / "unpacked").iterdir())


def add_kernels(root: Path, scratch: Path, family: shipped.Family) -> None:
    """Compile the unpacked source for the family, and put the result into it."""
    environment = {"PYTHONPATH": str(root), "PYTHONDONTWRITEBYTECODE": "1", "NUMBA_CACHE_DIR": str(scratch / "cache")}
    _python("-m", "gtvv.tools", "warmup", **environment, **family.environment)
    shutil.move(scratch / "cache/gtvv", root / "gtvv/core/numerics" / shipped.FOLDER.name)


def add_plugin(root: Path) -> None:
    """Compile the plug-in's binary into the unpacked source."""
    folder = root / "gtvv/tools/plugin" / build.SHIPPED_BINARY.parent.name
    folder.mkdir()
    (folder / build.SHIPPED_BINARY.name).write_bytes(build.compiled_binary([*build.compilers()], must_load=True))


def tie_to_this_platform(root: Path) -> None:
    """Pin the libraries, and tag the wheel."""
    (info,) = root.glob("*.dist-info")
    metadata = (info / "METADATA").read_text("utf-8")
    for library in LIBRARIES:
        metadata = re.sub(rf"(?m)^(Requires-Dist: {library})>=.*$", rf"\1=={version(library)}", metadata)
    (info / "METADATA").write_text(metadata, "utf-8")
    python = f"cp{sys.version_info.major}{sys.version_info.minor}"
    tag = f"{python}-{python}-{re.sub('[-.]', '_', sysconfig.get_platform())}"
    facts = (info / "WHEEL").read_text().replace("py3-none-any", tag).replace("Purelib: true", "Purelib: false")
    (info / "WHEEL").write_text(facts)


def main(folder: Path) -> None:
    """Build the wheel into that folder."""
    if not (shipped.FAMILY and shipped.fits_this_processor(shipped.FAMILY)):
        sys.exit("a wheel is built on 64-bit ARM, or on x86-64 with AVX2: on this processor, install from the source")
    with tempfile.TemporaryDirectory() as scratch:
        root = unpacked_source(Path(scratch))
        add_plugin(root)
        add_kernels(root, Path(scratch), shipped.FAMILY)
        tie_to_this_platform(root)
        folder.mkdir(parents=True, exist_ok=True)
        _python("-m", "wheel", "pack", "--dest-dir", folder, root)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
