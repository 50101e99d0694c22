"""Builds the plug-in for Windows, and hosts it under Wine with the Windows Python that is given."""

import subprocess
import sys
from pathlib import Path

import psutil

from gtvv.tools.plugin.build import compiled_binary
from gtvv.tools.plugin.bundle import Paths

COMPILER = ["x86_64-w64-mingw32-gcc", "-Wall", "-Wextra", "-Werror"]
HOST = Path(__file__).resolve().parents[1] / "tests/plugin/stress_host.c"


def windows_path(path):
    return "Z:" + str(path).replace("/", "\\")


def workers():
    processes = psutil.process_iter(["cmdline"])
    return [p for p in processes if windows_path(python) in (line := p.info["cmdline"] or [])[:1] and "-E" in line]


python = Path(sys.argv[1]).resolve()
folder = Path(sys.argv[2]).resolve() / "plugin"
folder.mkdir(exist_ok=True)
(folder / "gtvv.dll.paths").write_bytes(Paths(windows_path(python), windows_path(folder.parent / "cache")).as_file())
(folder / "gtvv.dll").write_bytes(compiled_binary([COMPILER], "win32"))
vst3_flags = ["-fms-extensions", "-I/usr/share/dpf/distrho/src", "-static"]
subprocess.run([COMPILER[0], *vst3_flags, "-o", "vst3.exe", HOST.with_name("vst3_host.c")], cwd=folder, check=True)
subprocess.run(["wine", "vst3.exe", "gtvv.dll"], cwd=folder, check=True, stdin=subprocess.DEVNULL)
if not (folder / "lv2").exists():
    (folder / "lv2").symlink_to("/usr/include/lv2")
subprocess.run(
    [*COMPILER, "-Wno-cast-function-type", "-I.", "-static", "-o", "host.exe", HOST, "-lpthread"],
    cwd=folder,
    check=True,
)
command = ["wine", "host.exe", "gtvv.dll"]
subprocess.run(command, cwd=folder, check=True, stdin=subprocess.DEVNULL)
assert not workers()
with subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL) as host:
    while not (started := workers()):
        assert host.poll() is None
    host.kill()
assert not psutil.wait_procs(started, 10)[1]
print("each plug-in renders alike twice in two instances, and its workers end with a killed host")
