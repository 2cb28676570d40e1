"""Logs, the ledger, and MQTT against a real broker."""

import contextlib
import datetime
import ipaddress
import json
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from networks import SENSORS, deploy, plan_of
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from rigs import Running, eventually

from iwsn.errors import InputError, IwsnError
from iwsn.network.ledger import Ledger
from iwsn.outputs.logs import Log, read_log
from iwsn.outputs.mqtt import MqttOutput
from iwsn.simulation.simulator import Simulation


@pytest.fixture
def traffic(tmp_path):
    awkward = {name: (41 + n, 9, "H1", "H2") for n, name in enumerate(["=1+1", "'q", 'a,"b"\nc'])}
    deployment = deploy(tmp_path / "d", plan_of(sensors=SENSORS | awkward))
    return deployment, Simulation(deployment).poll(12)


@pytest.mark.parametrize("name", ["log.jsonl", "log.csv"])
def test_a_log_replays_as_it_was_even_after_a_torn_line(iwsn, traffic, tmp_path, name):
    (deployment, events), path = traffic, tmp_path / name
    with contextlib.closing(Log(path)) as log:
        log(events[:50])
    with path.open("a") as file:
        file.write('{"event": "rea')
    with contextlib.closing(Log(path)) as log:
        log(events[50:])
    done = iwsn("monitor", deployment.path, "--replay", path, "--json")
    assert [json.loads(line) for line in done.stdout.splitlines()] == events
    assert done.stderr.count("damaged") == 1
    assert (
        "9 of 9 sensors on their planned heads"
        in iwsn("monitor", deployment.path, "--replay", path).stdout
    )
    assert ",=1+1" not in path.read_text(encoding="utf-8")


def test_an_empty_log_and_an_unknown_kind_of_event_are_reported(tmp_path):
    path, notes = tmp_path / "log.jsonl", []
    path.touch()
    with pytest.raises(InputError, match="is empty"):
        list(read_log(path, notes.append))
    path.write_text('{"event": "Reading"}\n{"event": "gap", "node": "A", "lost": 2}\n')
    assert [event["lost"] for event in read_log(path, notes.append)] == [2]
    assert notes == [f"{path}, line 1: damaged, and passed over."]


def test_another_file_is_neither_appended_to_nor_replayed(tmp_path):
    path = tmp_path / "sensors.csv"
    path.write_text("id,x,y\n")
    for use in (Log, lambda path: list(read_log(path, print))):
        with pytest.raises(InputError, match="not a log"):
            use(path)
    assert path.read_text() == "id,x,y\n"


def test_two_ledgers_keep_each_others_nodes(tmp_path):
    first = Ledger(tmp_path / "seen.json")
    second = Ledger(tmp_path / "seen.json")
    first.session("A", b"\x00\x07abc").next_seq = 41
    second.session("B", b"\x00\x01abc").next_seq = 2**24 + 5
    first.save()
    second.save()
    again = Ledger(tmp_path / "seen.json")
    assert (
        again.session("A", b"\x00\x07abc").next_seq,
        again.session("A", b"\x00\x01new").boot,
    ) == (41, 8)
    # A little behind is a repeat. Anything else is ahead, even after most of a wrap.
    assert [
        again.session("B", b"\x00\x01abc").unwrap(seq) - 2**24
        for seq in (2**24 - 3, 5, 2**24 - 9000)
    ] == [-3, 5, 2**24 - 9000]


class Broker:
    """amqtt on loopback, in a process of its own, with TLS and one user."""

    def __init__(self, folder):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.folder = folder
        self.certificate = folder / "broker.crt"
        self.url = f"mqtts://plant:p%40ss@127.0.0.1:{self.port}/works"
        key = ec.generate_private_key(ec.SECP256R1())
        name = x509.Name.from_rfc4514_string("CN=broker")
        now = datetime.datetime.now(datetime.UTC)
        day = datetime.timedelta(days=1)
        address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
        builder = x509.CertificateBuilder(
            name, name, key.public_key(), 1, now - day, now + day
        ).add_extension(address, False)
        pem = serialization.Encoding.PEM
        self.certificate.write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(pem))
        (folder / "broker.key").write_bytes(
            key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        )

    def start(self):
        script = Path(__file__).with_name("broker.py")
        self.process = subprocess.Popen(
            [sys.executable, script, str(self.port), "plant", "p@ss"],
            cwd=self.folder,
            stdout=subprocess.PIPE,
        )
        assert self.process.stdout.readline() == b"ready\n"

    def stop(self):
        self.process.kill()
        self.process.communicate()

    @contextlib.contextmanager
    def subscriber(self):
        """The messages that a client gets from now on, retained ones included."""
        client = Client(CallbackAPIVersion.VERSION2)
        got = []
        subscribed = []
        client.tls_set(str(self.certificate))
        client.username_pw_set("plant", "p@ss")
        client.on_message = lambda _, __, message: got.append(
            (message.topic, message.payload.decode())
        )
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.on_connect = lambda *_: client.subscribe("works/#", 1)
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        try:
            eventually(lambda: subscribed)
            yield got
        finally:
            client.disconnect()
            client.loop_stop()


@pytest.fixture
def broker(tmp_path):
    running = Broker(tmp_path)
    running.start()
    yield running
    running.stop()


def readings(numbers):
    return [{"event": "reading", "node": "../a+#", "seq": n} for n in numbers]


def received(got):
    return [
        json.loads(payload)["seq"]
        for topic, payload in got
        if topic == "works/nodes/..%2Fa%2B%23/reading"
    ]


def test_a_restarted_broker_gets_the_newest_buffered_messages_and_the_availability(broker):
    notes = []
    output = MqttOutput(broker.url, broker.certificate, notes.append, buffered=50)
    with broker.subscriber() as got:
        output([*readings(range(5)), {"event": "drift", "node": "H1", "flags": ["silent"]}])
        eventually(lambda: received(got) == list(range(5)) and not output._in_flight)
    broker.stop()
    eventually(lambda: any("is away" in note for note in notes))
    output(readings(range(5, 105)))
    # A broker keeps nothing for a subscriber that is not there yet, so hold the output back.
    with output._changed:
        broker.start()
        subscription = broker.subscriber()
        got = subscription.__enter__()
    with contextlib.ExitStack() as stack:
        stack.push(subscription)
        eventually(lambda: 104 in received(got))
        assert (received(got), output.dropped) == (list(range(55, 105)), 50)
        eventually(lambda: ("works/monitor", "online") in got)
    output.close()
    with broker.subscriber() as got:
        eventually(lambda: len(dict(got)) >= 3)
    assert dict(got) == {
        "works/monitor": "offline",
        "works/nodes/H1/availability": "offline",
        "works/nodes/..%2Fa%2B%23/availability": "online",
    }
    assert "never got 50 messages" in notes[-1]


def test_a_killed_monitor_leaves_its_last_will(broker, traffic, tmp_path):
    deployment, events = traffic
    with contextlib.closing(Log(tmp_path / "log.jsonl")) as log:
        log([*events, events[-1] | {"received": 1e6}])
    flags = ("--replay", tmp_path / "log.jsonl", "--speed", 100)
    flags += ("--mqtt", broker.url, "--mqtt-ca", broker.certificate)
    with broker.subscriber() as got, Running("monitor", deployment.path, *flags) as monitor:
        eventually(lambda: ("works/nodes/%CE%94p-7/availability", "online") in got)
        monitor.process.kill()
        eventually(lambda: ("works/monitor", "offline") in got)
    assert "p%40ss" not in "".join(monitor.messages)


def test_a_wrong_password_certificate_or_url_is_an_error_without_the_password(broker):
    for url, certificate, message in (
        (broker.url.replace("p%40ss", "secret"), broker.certificate, "refused the connection"),
        (broker.url.replace("p%40ss", "secret"), None, "CERTIFICATE_VERIFY_FAILED"),
        ("http://plant:secret@127.0.0.1", None, "--mqtt takes"),
    ):
        with pytest.raises(IwsnError, match=message) as raised:
            MqttOutput(url, certificate)
        assert "secret" not in str(raised.value)
