"""A real broker, and some traffic."""

import contextlib
import datetime
import ipaddress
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
from rigs import eventually

from iwsn.virtual.simulator.simulator import Simulation


@pytest.fixture
def traffic(tmp_path):
    awkward = {name: (41 + n, 9, "H1", "H2") for n, name in enumerate(["=1+1", "'q", 'a,"b"\nc'])}
    deployment = deploy(tmp_path / "d", plan_of(sensors=SENSORS | awkward))
    return deployment, Simulation(deployment).poll(12)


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

    def start(self, password="p@ss"):
        script = Path(__file__).with_name("broker.py")
        self.process = subprocess.Popen(
            [sys.executable, script, str(self.port), "plant", password],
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
