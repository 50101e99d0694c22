import contextlib
import socket
import subprocess

import pytest

from gtvv.core import Frame, InputError, Reflection, Source, Wall
from gtvv.realtime.address import Address, parse_address
from gtvv.realtime.sinks.osc import OscSink
from gtvv.realtime.status import Status
from support import GTVV, eventually, free_port, need, running

ECHO = Reflection(3, 60.5, -55.0, 4.25, 0.5, 0.75)
SOURCE = Source(1, 61.25, 4.5, 0.875, 1.0, None, (ECHO,))


def sink_to(receiver, **options):
    return contextlib.closing(OscSink(Address("127.0.0.1", receiver.port), **options))


def test_a_frame_is_one_immediate_bundle(receiver):
    with sink_to(receiver) as sink:
        sink.send(Frame(2**31 + 5, 1.0, (SOURCE,)))
        assert receiver.messages() == [
            ("/gtvv/frame", [5, 1]),
            ("/gtvv/doa", [1, 61.25, 4.5, 0.875, -1]),
            ("/gtvv/active", [1, 1]),
            ("/gtvv/reflection", [1, 3, 60.5, -55, 4.25, 0.5, 0.75]),
            ("/gtvv/start", [1, ""]),
            ("/gtvv/room", [-1]),
        ]
        sink.status(Status("running", 0.25, 2**40))
        assert receiver.messages() == [("/gtvv/status", ["running", 0.25, 2**31 - 1])]
        sink.send(Frame(6, 1.1, ()))
        (packet,) = receiver.packets()
        assert packet.startswith(b"#bundle\0\0\0\0\0\0\0\0\1")


def test_a_large_frame_is_split_and_each_part_is_named(receiver):
    frame = Frame(1, 1.0, (Source(1, 0, 0, 1, None, 2.0, (ECHO,) * 16),) * 4)
    with sink_to(receiver, name="stage left") as sink:
        sink.send(frame)
        packets = receiver.packets()
        assert len(packets) > 2
        assert all(len(packet) <= 1472 and b"stage left" in packet for packet in packets)
        sink.send(frame)
        addresses = [address for address, _ in receiver.messages()]
    assert addresses[:3] == ["/gtvv/frame", "/gtvv/name", "/gtvv/doa"]
    assert addresses.count("/gtvv/reflection") == 64


def test_walls_go_out_once_a_second(receiver):
    walls = (Wall(2, (0, 0, -1), 0, -90, 1.25, 0.5),)
    sent = []
    with sink_to(receiver) as sink:
        for i in range(180):
            sink.send(Frame(i, 0.016 * i, (), walls))
            sent += [arguments for address, arguments in receiver.messages() if address == "/gtvv/wall"]
    assert sent == [[2, 0, -90, 1.25, 0.5]] * 3


def test_the_reverberation_time_goes_out_once_a_second(receiver):
    sent = []
    with sink_to(receiver) as sink:
        for i in range(180):
            sink.send(Frame(i, 0.016 * i, (), rt60_s=0.75 if i > 30 else None))
            sent += [arguments for address, arguments in receiver.messages() if address == "/gtvv/room"]
    assert sent == [[-1], [0.75], [0.75]]


def test_a_name_that_resolves_late_costs_one_warning(receiver, monkeypatch, caplog):
    answers = []

    def look_up(*_, **__):
        if not answers:
            raise socket.gaierror(-2, "Name or service not known")
        return answers

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    monkeypatch.setattr("gtvv.realtime.sinks.udp._RETRY_S", 0.02)
    with contextlib.closing(OscSink(Address("mixer.invalid", receiver.port))) as sink:
        eventually(lambda: sink.send(Frame(0, 0, ())) or sink.fault.total > 5)
        answers += [(socket.AF_INET6, 0, 0, "", ("::1", 0)), (socket.AF_INET, 0, 0, "", ("127.0.0.1", receiver.port))]
        eventually(lambda: sink.send(Frame(0, 0, ())) or receiver.packets())
    assert len(caplog.records) == 1


def test_a_failing_send_is_logged_once_with_a_count(receiver, monkeypatch, caplog):
    def no_route(*_):
        raise OSError(101, "Network is unreachable")

    monkeypatch.setattr(socket.socket, "sendto", no_route)
    with sink_to(receiver) as sink:
        for i in range(50):
            sink.send(Frame(i, 0, ()))
        sink.fault.close()
    assert [message.split(": ")[1] for message in caplog.messages] == ["Network is unreachable", "50 failures in all"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [("9001", "127.0.0.1:9001"), ("LocalHost:1", "127.0.0.1:1"), ("[::1]:80", "[::1]:80"), ("a.local:9", "a.local:9")],
)
def test_addresses(text, expected):
    assert str(parse_address(text)) == expected


@pytest.mark.parametrize("text", ["", "host", "host:", "host:0", "host:65536", "a b:1", "1.2.3:4", "::1:90", "h:²"])
def test_malformed_addresses(text):
    with pytest.raises(InputError):
        parse_address(text)


def test_liblo_decodes_the_stream(tmp_path):
    port = free_port(socket.SOCK_DGRAM)
    dump = tmp_path / "dump"
    with dump.open("w") as output, running(need("oscdump"), "-L", port, stdout=output):
        subprocess.run(
            [*GTVV, "demo", "--seconds", "2", "--listen", "none", "--osc", f"127.0.0.1:{port}"], check=True, timeout=60
        )
    rows = [line.split() for line in dump.read_text().splitlines()]
    assert {(row[1], row[2]) for row in rows} >= {
        ("/gtvv/frame", "ii"),
        ("/gtvv/doa", "iffff"),
        ("/gtvv/reflection", "iifffff"),
        ("/gtvv/status", "sfi"),
    }
    assert float([row[4] for row in rows if row[1] == "/gtvv/doa"][-1]) == pytest.approx(60, abs=6)
