"""A JACK dummy server with a player on it, which PortAudio sees as a microphone."""

import contextlib
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gtvv.realtime.sources.libjack import IS_OUTPUT, Client

_PERIOD = 512
_START_DEADLINE_S = 15


def jack_environment(server: str) -> dict[str, str]:
    """The variables that point JACK clients at `server` alone."""
    return {"JACK_DEFAULT_SERVER": server, "JACK_NO_START_SERVER": "1", "JACK_NO_AUDIO_RESERVATION": "1"}


def ask_to_end(child: "subprocess.Popen[Any]", patience_s: float) -> None:
    """Ask a process to end. Do this before a kill, which can leave JACK's database locked for every later server."""
    child.terminate()
    with contextlib.suppress(subprocess.TimeoutExpired):
        child.wait(patience_s)


@contextlib.contextmanager
def _process(
    command: Sequence[object], environment: Mapping[str, str], output: int
) -> Iterator["subprocess.Popen[bytes]"]:
    arguments = list(map(str, command))
    environment = {**os.environ, **environment}
    with subprocess.Popen(
        arguments, env=environment, stdin=subprocess.PIPE, stdout=output, stderr=subprocess.DEVNULL
    ) as child:
        try:
            yield child
        finally:
            ask_to_end(child, 3)
            child.kill()


@contextlib.contextmanager
def jack_server(server: str, rate_hz: int, *options: str) -> Iterator["subprocess.Popen[bytes]"]:
    """A server with no sound card. The options are jackd's."""
    jackd = ("jackd", "--no-realtime", "--sync", *options, "-n", server, "-d", "dummy", "-r", rate_hz, "-p", _PERIOD)
    with _process(jackd, jack_environment(server), subprocess.DEVNULL) as child:
        yield child


@contextlib.contextmanager
def player(audio: np.ndarray, environment: Mapping[str, str], names: Sequence[str] = ("array",)) -> Iterator[None]:
    """Offer `audio`, looped, as clients with the given names, on the server that `environment` points at."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "audio.npy"), audio.T.astype(np.float32, order="C"))
        with _process((sys.executable, "-m", __name__, path, *names), environment, subprocess.PIPE) as child:
            (giving_up := threading.Timer(2 * _START_DEADLINE_S, child.kill)).start()  # JACK may never answer.
            try:
                is_playing = child.stdout and child.stdout.readline()
            finally:
                giving_up.cancel()
            if not is_playing:
                raise OSError(
                    "the JACK dummy server did not start; it needs jackd. If that hangs, "
                    "stop every JACK server and remove /dev/shm/jack_db-*"
                )
            try:
                yield
            finally:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    child.communicate(timeout=3)  # A client that is killed stalls the server.


@contextlib.contextmanager
def sound_card(audio: np.ndarray, rate_hz: int, server: str, names: Sequence[str] = ("array",)) -> Iterator[None]:
    """A server with a player on it."""
    with jack_server(server, rate_hz), player(audio, jack_environment(server), names):
        yield


def _offer(audio: np.ndarray, name: str) -> Client:
    deadline_s = time.monotonic() + _START_DEADLINE_S
    while True:
        try:
            client = Client(name)
            break
        except OSError:
            if time.monotonic() > deadline_s:
                raise
            time.sleep(0.1)
    for number in range(1, len(audio) + 1):
        client.register(f"out_{number}", IS_OUTPUT)
    played = 0

    def fill(count: int) -> None:
        nonlocal played
        for port, channel in zip(
            client.outputs, audio.take(np.arange(played, played + count) % audio.shape[1], axis=1), strict=True
        ):
            np.frombuffer(client.samples(port, count), np.float32)[:] = channel
        played += count

    client.on_period(fill)
    client.activate()
    return client


if __name__ == "__main__":
    _clients = [_offer(np.load(sys.argv[1]), name) for name in sys.argv[2:]]
    print("playing", flush=True)
    sys.stdin.read()
    for _client in _clients:
        _client.close()
