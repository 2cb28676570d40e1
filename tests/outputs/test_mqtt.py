"""MQTT, against a real broker."""

import contextlib
import shutil

import pytest
from networks import SENSORS, deploy, plan_of
from rigs import Running, eventually

from iwsn.errors import InputError, IwsnError
from iwsn.events import Drift, NewPlan, Reading, from_plain
from iwsn.outputs.logs import Log
from iwsn.outputs.mqtt.availability import Availability
from iwsn.outputs.mqtt.broker import Broker
from iwsn.outputs.mqtt.output import MqttOutput
from iwsn.store.clock import Clock
from iwsn.store.subscription import Subscription
from iwsn.store.writer import Store
from iwsn.workflows.monitor import _mqtt


@pytest.mark.slow
def test_a_killed_monitor_leaves_its_last_will(broker, traffic, tmp_path):
    deployment, events = traffic
    with contextlib.closing(Log(tmp_path / "log.jsonl")) as log:
        log.write([*map(from_plain, [*events, events[-1] | {"received": 1e6}])])
    flags = ("--replay", tmp_path / "log.jsonl", "--speed", 100)
    flags += ("--mqtt", broker.url, "--mqtt-ca", broker.certificate)
    with broker.subscriber() as got, Running("monitor", deployment.path, *flags) as monitor:
        eventually(lambda: ("works/nodes/%CE%94p-7/availability", "online") in got)
        monitor.process.kill()
        eventually(lambda: ("works/monitor", "offline") in got)
    assert "p%40ss" not in "".join(monitor.messages)


@pytest.mark.slow
def test_a_wrong_password_certificate_or_url_is_an_error_without_the_password(broker):
    for url, certificate, message in (
        (broker.url.replace("p%40ss", "secret"), broker.certificate, "refused the connection"),
        (broker.url.replace("p%40ss", "secret"), None, "CERTIFICATE_VERIFY_FAILED"),
        ("http://plant:secret@127.0.0.1", None, "--mqtt takes"),
    ):
        with pytest.raises(IwsnError, match=message) as raised:
            MqttOutput(Broker.parse(url, certificate))
        assert "secret" not in str(raised.value)


@pytest.mark.parametrize(
    ("rest", "login", "prefix"),
    [
        ("u:a#b?c@d[e@host/works", ("u", "a#b?c@d[e"), "works"),
        ("u:a%2Fb:c@host:1884", ("u", "a/b:c"), "iwsn"),
        ("u@host/a@b", ("u", "from the environment"), "a@b"),
    ],
)
def test_a_password_in_a_url_is_read_rightly(monkeypatch, rest, login, prefix):
    monkeypatch.setenv("IWSN_MQTT_PASSWORD", "from the environment")
    broker = Broker.parse(f"mqtt://{rest}")
    assert (broker.host, (broker.user, broker.password), broker.prefix) == ("host", login, prefix)


@pytest.mark.parametrize("password", ["18839/secret", "x@18839/secret"])
def test_a_slash_in_a_password_is_named_and_nothing_of_it_is_printed(password):
    with pytest.raises(InputError, match=r"write / as %2F.*IWSN_MQTT_PASSWORD") as raised:
        Broker.parse(f"mqtt://plant:{password}@host")
    assert "18839" not in str(raised.value) and "secret" not in str(raised.value)


def test_only_nodes_of_the_plan_that_this_monitor_has_heard_are_online(tmp_path):
    def reading(node, received):
        return Reading(node, 1, 0, "H1", (1,), received, 0, received, 0)

    deploy(tmp_path)
    with contextlib.closing(Store(tmp_path)) as store, store.writing() as writing:
        writing.add([Drift("removed long ago", [], None, 0)])
    clock = Clock()
    availability = Availability(tmp_path, clock)
    for event in (
        reading("A1", clock.now - 30),
        reading("A2", clock.now),
        reading("B1", clock.now),
    ):
        availability.update(event)
    states = availability.states
    assert [states[node] for node in ("A1", "A2", "removed long ago")] == ["offline", "online", ""]
    deploy(tmp_path, plan_of(sensors={node: SENSORS[node] for node in ("A1", "A2")}))
    availability.update(NewPlan(None, clock.now))
    availability.update(reading("B1", clock.now))
    assert [availability.states[node] for node in ("A2", "B1")] == ["online", ""]


@pytest.mark.slow
def test_a_changed_password_is_named_and_stops_only_a_first_try(broker, tmp_path, monkeypatch):
    monkeypatch.delenv("INVOCATION_ID", raising=False)
    folder, notes = deploy(tmp_path / "plant").path, []
    changed = Broker.parse(broker.url.replace("p%40ss", "n%41w"), broker.certificate)
    with pytest.raises(IwsnError, match=r"(?i)not authorised.*%25.*IWSN_MQTT_PASSWORD"):
        _mqtt(changed, folder, notes.append, Clock())
    Subscription(folder, f"{changed}/works", everything=True).close()
    with contextlib.closing(_mqtt(changed, folder, notes.append, Clock())) as output:
        assert "not authorised" in output.fault.lower() and output.fault in notes[-1]
        broker.stop()
        broker.start("nAw")
        eventually(lambda: output.fault is None)
        output.write([])


@pytest.mark.slow
def test_a_broker_that_wants_a_client_certificate_gets_one(broker):
    broker.stop()
    shutil.copy(broker.certificate, broker.folder / "clients.crt")
    broker.start()
    with pytest.raises(IwsnError, match=r"client certificate.*--mqtt-cert and --mqtt-key"):
        MqttOutput(Broker.parse(broker.url, broker.certificate))
    own = broker.certificate, broker.folder / "broker.key"
    with contextlib.closing(
        MqttOutput(Broker.parse(broker.url, broker.certificate, *own))
    ) as output:
        output.write([])
        assert output.fault is None
