"""Events to an MQTT broker. docs/monitoring.md lists the topics."""

import json
import os
import secrets
import ssl
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from iwsn.errors import InputError, IwsnError
from iwsn.events import Drift, Event, Measurement, Status, to_plain
from iwsn.monitor.delivery import Output
from iwsn.monitor.flags import OFFLINE

PASSWORD_VARIABLE = "IWSN_MQTT_PASSWORD"
_IN_FLIGHT = 200
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_ANSWER_S = 5


def topic_level(node: str) -> str:
    """A node's id as one level of a topic, where /, + and # would have a meaning."""
    return quote(node, safe="")


class MqttOutput(Output):
    """Publishes with QoS 1. Its name is the broker and the prefix, without the user."""

    takes_everything = True

    def __init__(
        self,
        url: str,
        ca_file: Path | None = None,
        note: Callable[[str], None] = lambda text: None,
    ) -> None:
        try:
            from paho.mqtt import client as paho
            from paho.mqtt.enums import CallbackAPIVersion
        except ImportError as error:
            raise InputError(
                "MQTT needs the mqtt extra: in the checkout, run pip install '.[mqtt]'."
            ) from error
        try:
            parts = urlsplit(url)
            port = parts.port or _PORTS[parts.scheme]
            valid = parts.scheme in _PORTS and not (
                parts.query or parts.fragment or set(unquote(parts.path)) & set("+#\0")
            )
        except (ValueError, KeyError):
            valid = False
        # The URL may hold a password, so no message quotes it.
        if not valid or not parts.hostname or (ca_file and parts.scheme != "mqtts"):
            raise InputError(
                "--mqtt takes mqtt://[USER[:PASSWORD]@]HOST[:PORT][/PREFIX], "
                "or mqtts:// for TLS and --mqtt-ca."
            )
        self._broker = f"MQTT broker {parts.hostname}:{port}"
        self._note = note
        self._prefix = unquote(parts.path).strip("/") or "iwsn"
        self.name = f"{self._broker}/{self._prefix}"
        # What the retained topics should hold, and what the broker has been sent.
        self._states = {f"{self._prefix}/monitor": "online"}
        self._retained: dict[str, str] = {}
        self._changed = threading.Condition()
        self._connected = self._closing = False
        self._refusal: str | None = None
        self._in_flight = 0

        self._client = client = paho.Client(
            CallbackAPIVersion.VERSION2, f"iwsn-{secrets.token_hex(6)}"
        )
        if parts.username:
            password = (
                os.environ.get(PASSWORD_VARIABLE)
                if parts.password is None
                else unquote(parts.password)
            )
            client.username_pw_set(unquote(parts.username), password)
        if parts.scheme == "mqtts":
            try:
                client.tls_set_context(ssl.create_default_context(cafile=ca_file))
            except OSError as error:
                raise InputError(
                    f"{ca_file}: not a readable PEM certificate. Check the path."
                ) from error
        client.will_set(f"{self._prefix}/monitor", "offline", qos=1, retain=True)
        client.max_inflight_messages_set(_IN_FLIGHT)
        client.reconnect_delay_set(1, 10)
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_publish = self._on_publish
        self._connect(parts.hostname, port)

    def _connect(self, host: str, port: int) -> None:
        """A wrong certificate or password is an error now. A broker that is away may come back."""
        try:
            self._client.connect(host, port)
        except (ssl.SSLError, UnicodeError) as error:
            raise IwsnError(
                f"{self._broker}: cannot connect ({error}). Check the URL and --mqtt-ca."
            ) from error
        except OSError as error:
            self._note(f"{self._broker} does not answer ({error}). Readings wait for it.")
            self._client.loop_start()
            return
        self._client.loop_start()
        with self._changed:
            self._changed.wait_for(lambda: self._connected or self._refusal, _ANSWER_S)
        if not self._connected:
            self._client.loop_stop()
            raise IwsnError(
                f"{self._broker} refused the connection ({self._refusal or 'no answer'}). "
                "Check the user name, the password and whether it wants mqtts://."
            )

    def write(self, events: Sequence[Event]) -> None:
        """Returns once the broker has acknowledged every one."""
        self._wait_for(lambda: self._connected)
        for event in events:
            topic = f"{self._prefix}/events"
            if isinstance(event, Measurement | Status):
                topic = f"{self._prefix}/nodes/{topic_level(event.node)}/{event.kind}"
            self._publish(topic, json.dumps(to_plain(event)))
            if isinstance(event, Measurement | Status | Drift):
                gone = isinstance(event, Drift) and not OFFLINE.isdisjoint(event.flags)
                topic = f"{self._prefix}/nodes/{topic_level(event.node)}/availability"
                self._states[topic] = "offline" if gone else "online"
        self._publish_states()
        self._wait_for(lambda: not self._in_flight)

    def interrupt(self) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify_all()

    def close(self) -> None:
        """Say that the monitor is off."""
        self.interrupt()
        if self._connected:
            self._states[f"{self._prefix}/monitor"] = "offline"
            self._publish_states()
            with self._changed:
                self._changed.wait_for(lambda: not (self._connected and self._in_flight), _ANSWER_S)
        self._client.disconnect()
        self._client.loop_stop()

    def _wait_for(self, condition: Callable[[], bool]) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._closing or condition())
            if not condition():
                raise IwsnError(f"{self._broker} has not answered.")

    def _publish_states(self) -> None:
        with self._changed:
            news = self._states.items() - self._retained.items()
            self._retained = dict(self._states)
        for topic, payload in sorted(news):
            self._publish(topic, payload, retain=True)

    def _publish(self, topic: str, payload: str, *, retain: bool = False) -> None:
        """paho keeps a message until it is acknowledged, and sends it again after a break."""
        with self._changed:
            self._in_flight += 1
        # Outside the lock: paho holds one of its own while it calls back.
        self._client.publish(topic, payload, qos=1, retain=retain)

    def _on_connect(self, client: Any, data: Any, flags: Any, reason: Any, properties: Any) -> None:
        with self._changed:
            self._connected = not reason.is_failure
            self._refusal = None if self._connected else str(reason)
            if self._connected:
                # A broker that has restarted may have forgotten what it retained.
                self._retained = {}
                self._note(f"{self._broker} is connected.")
            self._changed.notify_all()

    def _on_disconnect(self, *_: Any) -> None:
        with self._changed:
            if self._connected and not self._closing:
                self._note(f"{self._broker} is away. Readings wait for it.")
            self._connected = False
            self._changed.notify_all()

    def _on_publish(self, *_: Any) -> None:
        with self._changed:
            self._in_flight -= 1
            self._changed.notify_all()
