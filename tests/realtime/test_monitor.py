import contextlib
import http.client
import json
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from gtvv.core import Frame
from gtvv.core.pipeline.arrangement import Arrangement
from gtvv.realtime.address import Address
from gtvv.realtime.control.inbox import Inbox
from gtvv.realtime.monitor.changes import PageChanges
from gtvv.realtime.monitor.server import MAX_CLIENTS, MonitorSink
from gtvv.realtime.status import Status
from gtvv.tools.lab.analysis import LabAnalyzer
from support import (
    RATE,
    assert_refused,
    eventually,
    free_port,
    gtvv,
    plane_wave,
)


@pytest.fixture
def monitor():
    port = free_port()
    with contextlib.closing(MonitorSink(Address("127.0.0.1", port))) as sink:
        yield sink, port


def get(port, path="/", method="GET", body=None, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=10)
    connection.request(method, path, body, headers)
    response = connection.getresponse()
    response.link = connection
    return response


def test_only_its_own_pages_may_read_it(monitor):
    _, port = monitor
    assert get(port, Host=f"localhost:{port}", Origin=f"http://localhost:{port}").status == 200
    for headers in ({"Host": "rebound.invalid"}, {"Host": "["}, {"Origin": "http://other.invalid"}, {"Origin": "null"}):
        assert get(port, "/events", **headers).status == 403
    assert get(port, method="POST").status == 405
    assert get(port, "/../server.py").status == 404


def test_clients_are_capped_and_their_places_come_back(monitor):
    _, port = monitor
    viewers = [get(port, "/events") for _ in range(MAX_CLIENTS)]
    assert get(port, "/events").status == 503
    viewers[0].close(), viewers[0].link.close()
    eventually(lambda: get(port, "/events").status == 200)


def test_a_slow_client_misses_frames_and_holds_up_nobody(monitor):
    sink, port = monitor
    slow = get(port, "/events")
    quick = get(port, "/events")
    for i in range(300):
        sink.status(Status(input="x" * 20_000, frames=i))
        assert f'"frames":{i},'.encode() in quick.readline() + quick.readline()
    received = 1
    while b'"frames":299,' not in slow.readline() + slow.readline():
        received += 1
    assert received < 150


def test_nothing_is_computed_without_a_client(monitor):
    sink, _ = monitor
    sink.attach(object())  # any use of it would raise
    sink.status(Status("running"))
    sink.send(Frame(0, 0, ()))
    assert not sink._snapshot


def test_a_taken_port_is_refused(wav):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert_refused(gtvv("run", "--file", wav, "--osc", "none", "--web", taken.getsockname()[1]), "--web")


def test_a_viewer_gets_peaks_energy_and_the_need_for_a_height(monitor):
    sink, port = monitor
    viewer = get(port, "/events?source=1")
    sink.attach(analyzer := LabAnalyzer(1, RATE))
    sink.send(analyzer.process(plane_wave(1))[-1])
    viewer.readline(), viewer.readline()
    sink.status(Status("running"))
    snapshot = json.loads(viewer.readline()[5:])
    assert (snapshot["needs_height"], len(snapshot["peaks"]), len(snapshot["energy"])) == (True, 4, 24)
    assert snapshot["chosen_gtvvs"] == {"1": snapshot["gtvv"]}


def test_without_control_nothing_can_be_changed(monitor):
    assert get(monitor[1], "/change", "POST", b"{}", **{"Content-Type": "application/json"}).status == 404


def test_changes_come_only_from_its_own_page_and_from_elsewhere_only_with_the_token():
    inbox = Inbox(Arrangement(), (0.0, 0.0, 0.0))
    port = free_port()
    inbox.attach(LabAnalyzer(1, RATE))

    def post(headers, body='{"address": "/gtvv/ignore", "arguments": [1, 2, 3]}'):
        answer = sender.submit(get, port, "/change", "POST", body, **{"Content-Type": "application/json"} | headers)
        eventually(lambda: inbox.send(None) or answer.done())
        return answer.result().status

    elsewhere = {"X-Forwarded-For": "192.0.2.1"}
    with (
        contextlib.closing(MonitorSink(Address("127.0.0.1", port), None, PageChanges(inbox, "secret"))),
        ThreadPoolExecutor() as sender,
    ):
        for headers in (
            {"Origin": "http://other.invalid"},
            {"Host": "rebound.invalid"},
            {"Sec-Fetch-Site": "same-site"},
            {"Content-Type": "text/plain"},
            elsewhere,
            elsewhere | {"Authorization": "Bearer sécret"},
        ):
            assert post(headers) == 403
        for body in (
            "",
            "[]",
            "x" * 5000,
            '{"address": "/gtvv/ignore", "arguments": [1, 2, [3]]}',
            '{"address": "/gtvv/seat/remove", "arguments": ["a"]}',
        ):
            assert post({}, body) == 400
        assert inbox.arrangement == Arrangement()
        assert post(elsewhere | {"Authorization": "Bearer secret"}) == post({}) == 204
    assert inbox.arrangement.ignore == ((1, 2, 3),)
