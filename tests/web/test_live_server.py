"""The live page's routes, as a program meets them."""

import contextlib
import json
import socket
from dataclasses import replace
from http.client import HTTPConnection
from urllib.parse import urlencode, urlsplit

import pytest
from monitored import NOW, Monitored, reading, status, store
from networks import SENSORS, plan_of
from rigs import eventually

from iwsn.errors import InputError
from iwsn.events import Current, NewPlan, Port, Quantity, Refused, StoreState
from iwsn.site.instruments import Instrument
from iwsn.web.live.server import LiveMap

AWKWARD = '=../"a"\r\nSet-Cookie: b'


@pytest.fixture
def monitor(tmp_path):
    plan = plan_of(sensors=SENSORS | {AWKWARD: (41, 9, "H1", "H2")}, period=10)
    sleeper = {"D1": Instrument(period=3600, sleep="deep")}
    with Monitored(
        tmp_path, replace(plan, site=replace(plan.site, instruments=sleeper))
    ) as running:
        yield running


def get(monitor, path, headers=(), **query):
    connection = HTTPConnection(urlsplit(monitor.url).netloc, timeout=60)
    connection.request("GET", f"{path}?{urlencode(query)}", headers=dict(headers))
    return connection.getresponse()


def state(monitor):
    found = json.load(get(monitor, "/state"))
    return found | {"nodes": {node["node"]: node for node in found["nodes"]}}


def attention(monitor):
    return [(concern["flag"], *concern["nodes"]) for concern in state(monitor)["attention"]]


def test_the_events_are_as_released_and_only_local_names_are_answered(monitor):
    monitor.hear_statuses(A1={"head": "H2"})
    with get(monitor, "/events") as stream:
        assert stream.headers["Content-Type"] == "text/event-stream"
        assert json.loads(stream.readline().removeprefix(b"data: ")) == {
            "headline": monitor.view.headline(NOW),
            "nodes": [{"node": "A1", "head": "H2", "flags": ["on backup"]}],
        }
        monitor.hear_statuses(after=1)
        eventually(lambda: b'"nodes": []' in stream.readline())
    for path in ("/", "/events", "/state", "/trend", "/readings.csv"):
        assert get(monitor, path, {"Host": "rebound.example"}).status == 403
    assert get(monitor, "/readings.db").status == 404
    assert monitor.live.warning == ""


def test_the_worst_comes_first_and_a_head_before_its_sensors(monitor):
    assert (attention(monitor), state(monitor)["waiting"]) == ([], 12)
    monitor.hear_statuses(but=["B1"])
    monitor.hear_statuses(
        but=["B1", "C1", "H3", "D1"],
        after=600,
        A1={"stale": True},
        A2={"battery": 2.0, "stale": True},
        **{"Δp-7": {"head": "H4"}},
    )
    monitor.hear([Refused("B1", "unknown key", monitor.now), status(monitor.plan, "Z", NOW + 600)])
    assert attention(monitor) == [
        ("unknown key", "B1"),
        ("silent", "H3", "C1"),
        ("low battery", "A2"),
        ("on backup", "Δp-7"),
        ("stale config", "A1"),
        ("not in the plan", "Z"),
    ]


def test_the_monitors_own_faults_show_while_they_last(monitor):
    monitor.hear([Port("COM3", False, NOW), StoreState("Full.", NOW), NewPlan("Bad plan.", NOW)])
    assert [fault.split()[0] for fault in state(monitor)["faults"]] == ["COM3", "Full.", "Bad"]
    monitor.hear([Port("COM3", True, NOW), StoreState(None, NOW), NewPlan(None, NOW)])
    assert state(monitor)["faults"] == []


def test_a_value_is_current_by_its_own_time_and_its_sensors_period(monitor):
    def shown(node):
        found = state(monitor)["nodes"][node]
        return found["values"][0][2], found["current"], found["flags"]

    monitor.hear_statuses()
    late = {"received": NOW, "queued": 50}
    monitor.hear([reading("A1", 0, NOW - 900, 1, **late), reading("D1", 0, NOW - 900, 5)])
    assert (shown("A1"), shown("D1")) == ((1, False, ["old reading"]), (5, True, []))
    monitor.hear([reading("A1", 90, NOW, 3, kind=Current), reading("A1", 1, NOW - 890, 2, **late)])
    assert shown("A1") == (3, True, [])
    monitor.hear([], after=600)
    assert shown("A1") == (3, False, ["silent"])


def test_a_new_monitor_shows_the_last_stored_value_as_old(tmp_path):
    store(tmp_path, [reading("A1", 0, NOW - 1, 7)])
    with Monitored(tmp_path, plan_of()) as monitor:
        found = state(monitor)["nodes"]["A1"]
    assert (found["values"], found["current"]) == ([["", "", 7]], False)


def test_the_csv_is_the_commands_and_its_name_is_safe(iwsn, monitor):
    named = (Quantity("=t", "°C"),)
    monitor.hear([reading(AWKWARD, n, NOW + n, n, quantities=named) for n in range(9)])
    answer = get(monitor, "/readings.csv", node=AWKWARD, since=NOW + 2, until=NOW + 5)
    name = answer.headers.get_filename()
    assert name.endswith("_20270115T080002Z_20270115T080005Z.csv")
    assert not set(name) & set('="/\r\n') and "Set-Cookie" not in answer.headers
    printed = iwsn("readings", monitor.folder, "--since", NOW + 2, "--until", NOW + 5).stdout
    assert answer.read().decode() == "\ufeff" + printed
    assert (printed.count("'=../"), printed.count("'=t (°C)")) == (3, 1)
    assert get(monitor, "/readings.csv", node="A1", since="9" * 12 + "w").status == 200


def test_the_wide_table_is_the_commands(iwsn, monitor):
    monitor.hear([reading(node, n, NOW + 100 * n, n) for node in ("A1", "B1") for n in range(20)])
    span = {"since": NOW, "until": NOW + 1800, "every": "15m"}
    flags = [part for name, value in span.items() for part in (f"--{name}", value)]
    printed = iwsn("readings", monitor.folder, "--wide", *flags).stdout
    assert get(monitor, "/wide.csv", **span).read().decode() == "\ufeff" + printed
    assert len(printed.splitlines()) == 3
    assert get(monitor, "/wide.csv", every="1s").status == 400


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ({"node": "A11"}, "no node 'A11'"),
        ({"node": "A1", "since": "nan"}, "is not a time"),
        ({"node": "A1", "since": NOW, "until": NOW - 1}, "Swap them"),
        ({"node": "A1", "since": NOW - 40 * 86_400}, "up to 31 days"),
    ],
)
def test_a_bad_request_is_told_why(monitor, query, message):
    answer = get(monitor, "/trend", **query)
    assert (answer.status, message in answer.read().decode()) == (400, True)


def test_a_damaged_store_spoils_only_the_trends(monitor):
    (monitor.folder / "readings.db").write_bytes(b"not a database" * 99)
    for path in ("/trend", "/readings.csv"):
        answer = get(monitor, path, node="A1")
        assert (answer.status, b"it is damaged" in answer.read()) == (503, True)
    assert state(monitor)["waiting"]


def test_browsers_that_stop_reading_hold_up_nothing_and_are_limited(monitor, monkeypatch):
    monitor.hear([reading("A1", n, NOW - 9000 + n, n) for n in range(9000)])
    with contextlib.ExitStack() as stack:
        for path in ["/events", "/readings.csv?node=A1"] * 3:
            stuck = stack.enter_context(socket.socket())
            stuck.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            stuck.connect(("127.0.0.1", urlsplit(monitor.url).port))
            stuck.sendall(f"GET {path} HTTP/1.0\r\nHost: localhost\r\n\r\n".encode())
            assert stuck.recv(12) == b"HTTP/1.0 200"
        monitor.hear([reading("A1", 9000, NOW, -1)], after=1)
        assert json.load(get(monitor, "/trend", node="A1"))["series"][0]["points"][-1][3] == -1
        monkeypatch.setattr("iwsn.web.serving.MOST_CONNECTIONS", 3)
        with pytest.raises(ConnectionError):
            get(monitor, "/state")


def test_a_port_that_is_taken_is_refused(monitor):
    with pytest.raises(InputError, match="Give --web a free"):
        LiveMap(monitor.view, str(urlsplit(monitor.url).port))
