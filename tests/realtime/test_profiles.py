import contextlib
import json
import socket
import subprocess

import pytest
from adm_osc.handler import adm_handler
from hypothesis import given
from hypothesis import strategies as st

from gtvv.core import Frame, InputError, Reflection, Source
from gtvv.realtime.address import Address
from gtvv.realtime.sinks.odas import OdasSink
from gtvv.realtime.sinks.slots import assign
from gtvv.realtime.sinks.targets import parse_target
from support import GTVV, ROOT, analyze, eventually, free_port, need, room_scene, running


def frame_with(*ids, time_s=0.0):
    echoes = (Reflection(7, -30.0, -45.0, 5.0, 0.1, 0.9),)
    return Frame(0, time_s, tuple(Source(i, 60.0 * i, 20.0, 0.75, 1.0, 2.5, echoes) for i in ids))


def opened(scheme, receiver, query=""):
    return contextlib.closing(parse_target(f"{scheme}://{receiver.target}?{query}").open(None, 4))


@pytest.mark.parametrize(
    ("scheme", "placed", "muted"),
    [
        ("adm", ("/adm/obj/1/aed", [60, 20, 0.25]), ("/adm/obj/1/mute", [1])),
        ("iem", ("/MultiEncoder/azimuth0", [60]), ("/MultiEncoder/mute0", [1])),
        ("iem-stereo", ("/StereoEncoder/elevation", [20]), None),
        ("ambix", ("/ambi_enc_set", [1, 2.5, -60, 20, 0]), None),
        ("spatgris", ("/spat/serv", ["deg", 1, -60, 20, 1, 0, 0]), ("/spat/serv", ["clr", 1])),
        ("spat", ("/source/1/aed", [-60, 20, 2.5]), ("/source/1/mute", [1])),
        ("reaper", ("/track/1/fx/1/fxparam/7/value", [pytest.approx(2 / 3)]), ("/track/1/mute", [1])),
    ],
)
def test_each_receiver_is_told_in_its_own_terms_and_muted_at_exit(receiver, scheme, placed, muted):
    with opened(scheme, receiver) as sink:
        sink.send(frame_with(1))
        messages = receiver.messages()
        assert placed in messages
        assert muted not in messages
    assert muted in receiver.messages() if muted else not receiver.messages()


def test_ambix_gets_no_bundles(receiver):
    with opened("ambix", receiver) as sink:
        sink.send(frame_with(1, 2))
    assert [packet[:13] for packet in receiver.packets()] == [b"/ambi_enc_set"]


def test_objects_stay_in_their_slots(receiver):
    with opened("adm", receiver, "first=11&sources=2&reflections=1") as sink:
        sink.send(frame_with(1, 2))
        assert dict(receiver.messages())["/adm/obj/13/gain"] == [pytest.approx(0.1)]
        sink.send(frame_with(2, time_s=0.1))
        told = dict(receiver.messages())
    assert told["/adm/obj/12/aed"][0] == 120
    assert [told[f"/adm/obj/{slot}/mute"] for slot in (11, 12, 13, 14)] == [[1], [0], [1], [0]]


@given(st.lists(st.lists(st.integers(1, 6), unique=True), max_size=10))
def test_an_id_never_changes_slot(frames):
    slots = [None] * 3
    for ids in frames:
        before = list(slots)
        assign(slots, ids)
        assert all(new == old for new, old in zip(slots, before, strict=True) if old in ids)
        assert len(set(slots) - {None}) == min(len(ids), 3)


@pytest.mark.parametrize(
    ("scheme", "query", "count"), [("ambix", "", 100), ("ambix", "rate=10", 20), ("gtvv", "rate=25", 50)]
)
def test_each_target_has_its_own_rate(receiver, scheme, query, count):
    with opened(scheme, receiver, query) as sink:
        for i in range(125):
            sink.send(frame_with(1, time_s=0.016 * i))
        assert len(receiver.packets()) == count


def test_every_adm_message_passes_its_validator(receiver):
    messages = []
    with opened("adm", receiver, "reflections=4") as sink:
        for frame in analyze(room_scene(0)[0]):
            sink.send(frame)
            messages += receiver.messages()
    assert len(messages) > 2000
    for address, arguments in messages + receiver.messages():
        adm_handler(address, *arguments)


def test_a_mapping_file(tmp_path, receiver):
    path = tmp_path / "map.toml"
    path.write_text(
        'first_slot = 0\n[[value]]\naddress = "/p/{4*slot+3}"\nfield = "Y"\nfrom = [1, -1]\nto = [0, 128]\ntype = "int"'
    )
    with opened("map", receiver, f"file={path}") as sink:
        sink.send(frame_with(1, 3))
    assert receiver.messages() == [("/p/3", [12]), ("/p/7", [64])]


def test_a_mapping_gives_a_renderer_the_reverberation_time_once_it_is_known(tmp_path, receiver):
    path = tmp_path / "map.toml"
    path.write_text('[[value]]\naddress = "/decay"\nfield = "rt60_s"\n')
    with opened("map", receiver, f"file={path}&sources=1") as sink:
        sink.send(frame_with(1))
        sink.send(Frame(1, 1.0, frame_with(1).sources, rt60_s=0.75))
    assert receiver.messages() == [("/decay", [0.75])]


def test_a_mapping_says_who_is_there(tmp_path, receiver):
    fields = ("name", "sounding", "steady", "active")
    path = tmp_path / "map.toml"
    path.write_text("".join(f'[[value]]\naddress = "/{field}"\nfield = "{field}"\n' for field in fields))
    with opened("map", receiver, f"file={path}") as sink:
        sink.send(Frame(0, 1.0, (Source(1, 0, 0, 1, None, None, (), active=False, name="Zoë"),)))
    assert [value for _, (value,) in receiver.messages()] == ["Zoë", 0, 0, 1, "", 0, 0, 0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("iem://127.0.0.1", "no port"),
        ("adm://127.0.0.1?rat=5", "'rate'"),
        ("adm://127.0.0.1?rate=nan", "0.1 to 1000"),
        ("map://127.0.0.1:1", "file="),
        ("iem://127.0.0.1:1?first=64", "0 to 63"),
        ("ambix://127.0.0.1:1?reflections=2", "1 to 1"),
    ],
)
def test_malformed_targets(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_target(text).open(None, 4)


def test_default_ports():
    assert [parse_target(f"{name}://localhost").address.port for name in ("adm", "ambix", "spatgris")] == [
        4001,
        7201,
        18032,
    ]


def test_odas_reconnects_and_keeps_its_layout():
    with (
        socket.create_server(("127.0.0.1", 0)) as viewer,
        contextlib.closing(OdasSink(Address(*viewer.getsockname()), 2)) as sink,
    ):
        viewer.setblocking(False)

        def connection():
            sink.send(frame_with(1))
            with contextlib.suppress(BlockingIOError):
                return viewer.accept()[0]

        for _ in range(2):
            with eventually(connection) as link, link.makefile() as stream:
                sink.send(frame_with(1)), sink.send(frame_with(1))
                first, second = "".join(stream.readline() for _ in range(14)).split("}\n{")
            first = json.loads(first + "}")
            second = json.loads("{" + second)
            assert second["timeStamp"] == first["timeStamp"] + 1
            assert first["src"][0] == {"id": 1, "tag": "dynamic", "x": 0.47, "y": 0.814, "z": 0.342, "activity": 0.75}
            assert first["src"][1]["id"] == 0


def test_the_pure_data_example_hears_the_talker(tmp_path, wav):
    port = free_port(socket.SOCK_DGRAM)
    patch = tmp_path / "gtvv.pd"
    log = tmp_path / "log"
    patch.write_text((ROOT / "examples" / "gtvv.pd").read_text().replace("9000", str(port)))
    with (
        log.open("w") as output,
        running(need("pd"), "-nogui", "-nosound", "-nomidi", "-noprefs", "-nrt", "-stderr", patch, stderr=output),
    ):
        subprocess.run([*GTVV, "run", "--file", wav, "--osc", f"localhost:{port}"], check=True, timeout=60)
    last = [line.split() for line in log.read_text().splitlines() if line.startswith("doa:")][-1]
    assert list(map(float, last[1:4])) == pytest.approx([1, 60, 20], abs=1)
