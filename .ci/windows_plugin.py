"""Builds the plug-in for Windows, and hosts it under Wine with the Windows Python that is given."""

import subprocess
import sys
from pathlib import Path

import psutil

from gtvv.tools.plugin.build import Target, bundle_files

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
target = Target(windows_path(python), windows_path(folder.parent / "cache"), "win32")
(folder / target.binary).write_bytes(bundle_files(target, [COMPILER])[target.binary])
if not (folder / "lv2").exists():
    (folder / "lv2").symlink_to("/usr/include/lv2")
subprocess.run(
    [*COMPILER, "-Wno-cast-function-type", "-I.", "-static", "-o", "host.exe", HOST, "-lpthread"],
    cwd=folder,
    check=True,
)
command = ["wine", "host.exe", target.binary]
subprocess.run(command, cwd=folder, check=True, stdin=subprocess.DEVNULL)
assert not workers()
with subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL) as host:
    while not (started := workers()):
        assert host.poll() is None
    host.kill()
assert not psutil.wait_procs(started, 10)[1]
print("the plug-in renders alike twice in two instances, and its workers end with a killed host")
