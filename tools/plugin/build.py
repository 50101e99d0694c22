"""Compiling the plug-in's shell into an LV2 bundle."""

import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from gtvv.core import InputError
from gtvv.realtime.plugin import layout

from .turtle import turtle_files

_SHELL = Path(layout.__file__).with_name("shell")
_SUFFIXES = {"win32": ".dll", "darwin": ".dylib"}
_LOADING = "import ctypes, sys; sys.exit(not ctypes.CDLL(sys.argv[1]).lv2_descriptor(0))"
_CURE = "run pip install ziglang, which brings one, or install the system's (Debian, Ubuntu: apt install gcc libc6-dev)"


@dataclass(frozen=True)
class Target:
    """Where the plug-in is to run. A DAW has none of our environment, so the shell is told all that it needs."""

    python: str
    cache: str  # This becomes NUMBA_CACHE_DIR.
    platform: str = sys.platform
    library_path: str = ""  # This becomes LD_LIBRARY_PATH.

    @property
    def binary(self) -> str:
        """The name of the plug-in's binary."""
        return "gtvv" + _SUFFIXES.get(self.platform, ".so")


def compilers() -> Iterator[list[str]]:
    """Yield the command of each C compiler that is installed, or only that in `CC`."""
    if chosen := os.environ.get("CC"):
        yield shlex.split(chosen, posix=os.name == "posix")
        return
    yield from ([path] for path in dict.fromkeys(map(shutil.which, ("cc", "gcc", "clang"))) if path)
    if importlib.util.find_spec("ziglang"):
        yield [sys.executable, "-m", "ziglang", "cc"]


def _c_string(text: str) -> str:
    return '"' + "".join(f"\\{byte:03o}" for byte in text.encode(errors="surrogateescape")) + '"'


def _header(target: Target) -> str:
    command = [target.python, "-E", "-P", "-m", f"{__package__}.worker", layout.signature(), target.cache]
    return layout.c_header() + (
        f"#define WORKER_COMMAND {', '.join(map(_c_string, command))}\n"
        f"#define WORKER_LINE {_c_string(subprocess.list2cmdline(command))}\n"
        f"#define LIBRARY_PATH {_c_string(target.library_path)}\n"
    )


def _compile(compiler: Sequence[str], target: Target, folder: Path) -> str | None:
    """Compile the shell into that folder. Returns what went wrong, or None."""
    is_windows = target.platform == "win32"
    names = "plugin.c", "link.c", "pace.c", "transport.c", "system_windows.c" if is_windows else "system_posix.c"
    # With plain -static, zig writes an archive under the name of the DLL.
    flags = ["-static-libgcc"] if is_windows else ["-fPIC", "-fvisibility=hidden", "-pthread"]
    command = [*compiler, "-std=gnu11", "-O2", "-shared", *flags, "-I.", "-o", target.binary]
    (folder / "layout.h").write_text(_header(target))
    try:
        done = subprocess.run([*command, *(_SHELL / name for name in names)], cwd=folder, capture_output=True)
    except OSError as error:
        return error.strerror
    said = done.stderr.decode(errors="replace").splitlines() or [f"exit code {done.returncode}"]
    return next((line for line in said if "error" in line), said[-1]) if done.returncode else None


def _try_loading(binary: Path) -> str | None:
    """Load it as a host would, in a process of its own. Returns what went wrong."""
    done = subprocess.run([sys.executable, "-I", "-c", _LOADING, binary], capture_output=True)
    said = done.stderr.decode(errors="replace").splitlines() or [f"exit code {done.returncode}"]
    return f"what it built does not load: {said[-1].replace(str(binary), binary.name)}" if done.returncode else None


def bundle_files(target: Target, candidates: Sequence[Sequence[str]], must_load: bool = False) -> dict[str, bytes]:
    """The bundle's files by name, as built by the first of those compilers that can. Raises InputError.

    With `must_load`, a compiler counts only if this machine can load what it has built.
    """
    reason = "the plug-in is built on this machine, and there is no C compiler"
    for compiler in candidates:
        with tempfile.TemporaryDirectory() as folder:
            trouble = _compile(compiler, target, Path(folder))
            if must_load and not trouble:
                trouble = _try_loading(Path(folder, target.binary))
            if not trouble:
                texts = {name: text.encode() for name, text in turtle_files(target.binary).items()}
                return {target.binary: Path(folder, target.binary).read_bytes()} | texts
        reason = f"{compiler[0]} cannot build the plug-in ({trouble.strip()[:200]}), and another C compiler may"
    raise InputError(f"{reason}: {_CURE}")
