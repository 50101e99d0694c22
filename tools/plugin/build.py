"""The plug-in's binary, which serves as both the LV2 and the VST3. A wheel has it ready, and else it is compiled."""

import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from pathlib import Path

from gtvv.core import InputError
from gtvv.realtime.plugin import layout

_SHELL = Path(layout.__file__).with_name("shell")
_SOURCES = ("lv2.c", "transport.c", "vst3.c", "vst3_controls.c", "plugin.c", "link.c", "pace.c", "paths.c")
_LOADING = "import ctypes, sys; sys.exit(not ctypes.CDLL(sys.argv[1]).lv2_descriptor(0))"
_CURE = "run pip install ziglang, which brings one, or install the system's (Debian, Ubuntu: apt install gcc libc6-dev)"


def binary_name(platform: str = sys.platform) -> str:
    """Return the name that a shared library has on that platform."""
    return "gtvv" + {"win32": ".dll", "darwin": ".dylib"}.get(platform, ".so")


#: Where a wheel has the binary.
SHIPPED_BINARY = Path(__file__).with_name("built") / binary_name()


def compilers() -> Iterator[list[str]]:
    """Yield the command of each C compiler that is installed, or only that in `CC`."""
    if chosen := os.environ.get("CC"):
        yield shlex.split(chosen, posix=os.name == "posix")
        return
    yield from ([path] for path in dict.fromkeys(map(shutil.which, ("cc", "gcc", "clang"))) if path)
    if importlib.util.find_spec("ziglang"):
        yield [sys.executable, "-m", "ziglang", "cc"]


def c_header() -> str:
    """Return all that the shell's sources must be told."""
    texts = {"WORKER_MODULE": f"{__package__}.worker", "SIGNATURE": layout.signature(), "VERSION": version("gtvv")}
    return layout.c_header() + "".join(f'#define {name} "{text}"\n' for name, text in texts.items())


def _compile(compiler: Sequence[str], platform: str, folder: Path) -> str | None:
    """Compile the shell into that folder. Returns what went wrong, or None."""
    is_windows = platform == "win32"
    sources = [str(_SHELL / name) for name in (*_SOURCES, "system_windows.c" if is_windows else "system_posix.c")]
    # With plain -static, zig writes an archive under the name of the DLL.
    flags = ["-static-libgcc"] if is_windows else ["-fPIC", "-fvisibility=hidden", "-pthread", "-ldl"]
    command = [*compiler, "-std=gnu11", "-O2", "-shared", "-I.", "-o", binary_name(platform), *sources, *flags]
    (folder / "layout.h").write_text(c_header())
    try:
        done = subprocess.run(command, cwd=folder, capture_output=True)
    except OSError as error:
        return error.strerror
    said = done.stderr.decode(errors="replace").splitlines() or [f"exit code {done.returncode}"]
    return next((line for line in said if "error" in line), said[-1]) if done.returncode else None


def _try_loading(binary: Path) -> str | None:
    """Load it as a host would, in a process of its own. Returns what went wrong."""
    done = subprocess.run([sys.executable, "-I", "-c", _LOADING, binary], capture_output=True)
    said = done.stderr.decode(errors="replace").splitlines() or [f"exit code {done.returncode}"]
    return f"what it built does not load: {said[-1].replace(str(binary), binary.name)}" if done.returncode else None


def compiled_binary(
    candidates: Sequence[Sequence[str]], platform: str = sys.platform, must_load: bool = False
) -> bytes:
    """Return the binary, as built by the first of those compilers that can. Raises InputError.

    With `must_load`, a compiler counts only if this machine can load what it has built.
    """
    reason = "the plug-in is built on this machine, and there is no C compiler"
    for compiler in candidates:
        with tempfile.TemporaryDirectory() as folder:
            binary = Path(folder, binary_name(platform))
            trouble = _compile(compiler, platform, Path(folder))
            if must_load and not trouble:
                trouble = _try_loading(binary)
            if not trouble:
                return binary.read_bytes()
        reason = f"{compiler[0]} cannot build the plug-in ({trouble.strip()[:200]}), and another C compiler may"
    raise InputError(f"{reason}: {_CURE}")


def binary_for_this_machine() -> bytes:
    """Return the wheel's binary if there is one that loads, or else compile one. Raises InputError."""
    if SHIPPED_BINARY.exists() and not _try_loading(SHIPPED_BINARY):
        return SHIPPED_BINARY.read_bytes()
    return compiled_binary([*compilers()], must_load=True)
