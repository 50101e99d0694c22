"""The trials that need Windows's own calls: a device, the monitor, Ctrl-C and a closing console."""

import ctypes
import socket
import subprocess
import sys
import time
import urllib.request

import psutil

GTVV = [sys.executable, "-m", "gtvv.tools"]
KERNEL = ctypes.windll.kernel32
OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))
CTRL_C = 0
CTRL_BREAK = 1
CTRL_CLOSE = 2


def signal_console(pid, event):
    """As Windows does it: a new thread in the process runs its handlers."""
    KERNEL.OpenProcess.restype = ctypes.c_void_p
    routine = ctypes.cast(ctypes.windll.kernelbase.CtrlRoutine, ctypes.c_void_p)
    process = ctypes.c_void_p(KERNEL.OpenProcess(0x1FFFFF, False, pid))
    assert KERNEL.CreateRemoteThread(process, None, 0, routine, ctypes.c_void_p(event), 0, None)


def packets(receiver, seconds):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        try:
            yield receiver.recv(65536)
        except TimeoutError:
            continue


def try_ending(event, device):
    with socket.socket(type=socket.SOCK_DGRAM) as receiver, socket.create_server(("127.0.0.1", 0)) as probe:
        receiver.bind(("127.0.0.1", 0))
        receiver.settimeout(0.1)
        web = probe.getsockname()[1]
        probe.close()
        outputs = ["--osc", f"spat://127.0.0.1:{receiver.getsockname()[1]}?sources=1", "--web", str(web)]
        command = [*GTVV, "run", "--device", device, "--order", "1", *outputs]
        with subprocess.Popen(command, stdin=subprocess.DEVNULL) as service:
            try:
                assert any(b"/aed" in packet for packet in packets(receiver, 60)), "nothing was heard"
                assert b"<canvas" in OPENER.open(f"http://127.0.0.1:{web}/").read()
                children = psutil.Process(service.pid).children()
                assert children
                signal_console(service.pid, event)
                assert service.wait(5) == 0
            finally:
                service.kill()
        last = [*packets(receiver, 0.5)][-1]
        assert b"/mute" in last and last[-1] == 1
        assert not psutil.wait_procs(children, 2)[1]
        print(f"console event {event}: heard, served, muted, exit 0 and no process left")


KERNEL.SetConsoleCtrlHandler(None, False)  # a parent's choice to ignore Ctrl-C is inherited
print(subprocess.check_output([*GTVV, "devices"], stdin=subprocess.DEVNULL).decode(errors="replace"))
for each in (CTRL_C, CTRL_BREAK, CTRL_CLOSE):
    try_ending(each, "default")
