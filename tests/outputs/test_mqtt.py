"""MQTT, against a real broker."""

import contextlib

import pytest
from rigs import Running, eventually

from iwsn.errors import IwsnError
from iwsn.events import from_plain
from iwsn.outputs.logs import Log
from iwsn.outputs.mqtt import MqttOutput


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


def test_a_wrong_password_certificate_or_url_is_an_error_without_the_password(broker):
    for url, certificate, message in (
        (broker.url.replace("p%40ss", "secret"), broker.certificate, "refused the connection"),
        (broker.url.replace("p%40ss", "secret"), None, "CERTIFICATE_VERIFY_FAILED"),
        ("http://plant:secret@127.0.0.1", None, "--mqtt takes"),
    ):
        with pytest.raises(IwsnError, match=message) as raised:
            MqttOutput(url, certificate)
        assert "secret" not in str(raised.value)
