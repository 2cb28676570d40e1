"""Events to an MQTT broker. docs/monitoring.md lists the topics."""

import json
import os
import secrets
import ssl
import threading
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from iwsn.errors import InputError, IwsnError
from iwsn.network.station import Event
from iwsn.network.view import NOT_HEARD
from iwsn.text import counted

PASSWORD_VARIABLE = "IWSN_MQTT_PASSWORD"
BUFFERED = 50_000
_IN_FLIGHT = 200
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_ANSWER_S = 5


def topic_level(node: str) -> str:
    """A node's id as one level of a topic, where /, + and # would have a meaning."""
    return quote(node, safe="")


class MqttOutput:
    """Publishes with QoS 1. While the broker is away, the newest `buffered` events are kept.

    Retained states wait apart from the events, because a dropped one would stay wrong for good.
    """

    def __init__(
        self,
        url: str,
        ca_file: Path | None = None,
        note: Callable[[str], None] = lambda text: None,
        buffered: int = BUFFERED,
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
        self._waiting: deque[tuple[str, str]] = deque(maxlen=buffered)
        self._states: dict[str, str] = {}
        self._unsent_states: dict[str, str] = {}
        self._changed = threading.Condition()
        self._connected = self._closing = False
        self._refusal: str | None = None
        self._in_flight = self.dropped = 0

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
        self._sender = threading.Thread(target=self._send, daemon=True)
        self._sender.start()

    def _connect(self, host: str, port: int) -> None:
        """A wrong certificate or password is an error now. A broker that is away may come back."""
        try:
            self._client.connect(host, port)
        except (ssl.SSLError, UnicodeError) as error:
            raise IwsnError(
                f"{self._broker}: cannot connect ({error}). Check the URL and --mqtt-ca."
            ) from error
        except OSError as error:
            self._note(f"{self._broker} does not answer ({error}). Messages wait for it.")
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

    def __call__(self, events: list[Event]) -> None:
        with self._changed:
            for event in events:
                kind, node = event["event"], event.get("node")
                base = f"{self._prefix}/nodes/{topic_level(node)}" if node else ""
                topic = (
                    f"{base}/{kind}" if kind in ("reading", "status") else f"{self._prefix}/events"
                )
                self._queue(topic, json.dumps(event))
                if kind in ("reading", "status", "drift"):
                    gone = {"silent", NOT_HEARD} & set(event.get("flags", ()))
                    self._retain(f"{base}/availability", "offline" if gone else "online")
            self._changed.notify_all()

    def close(self) -> None:
        """Give what is waiting a moment to go, and say that the monitor is off."""
        with self._changed:
            self._retain(f"{self._prefix}/monitor", "offline")
            self._changed.notify_all()
            self._changed.wait_for(
                lambda: not (self._has_more() or (self._connected and self._in_flight)), _ANSWER_S
            )
            self._closing = True
            unsent = self.dropped + len(self._waiting) + self._in_flight
            self._changed.notify_all()
        self._sender.join()
        self._client.disconnect()
        self._client.loop_stop()
        if unsent:
            self._note(f"{self._broker} never got {counted(unsent, 'message')}.")

    def _queue(self, topic: str, payload: str) -> None:
        if len(self._waiting) == self._waiting.maxlen:
            if not self.dropped:
                self._note(
                    f"The buffer for {self._broker} is full, and its oldest messages are dropped."
                )
            self.dropped += 1
        self._waiting.append((topic, payload))

    def _retain(self, topic: str, payload: str) -> None:
        if self._states.get(topic) != payload:
            self._states[topic] = self._unsent_states[topic] = payload

    def _has_more(self) -> bool:
        return self._connected and bool(self._unsent_states or self._waiting)

    def _send(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(
                    lambda: self._closing or (self._has_more() and self._in_flight < _IN_FLIGHT)
                )
                if self._closing:
                    return
                retained = bool(self._unsent_states)
                topic, payload = (
                    self._unsent_states.popitem() if retained else self._waiting.popleft()
                )
                self._in_flight += 1
            # Outside the lock: paho holds one of its own while it calls back.
            self._client.publish(topic, payload, qos=1, retain=retained)

    def _on_connect(self, client: Any, data: Any, flags: Any, reason: Any, properties: Any) -> None:
        with self._changed:
            self._connected = not reason.is_failure
            self._refusal = None if self._connected else str(reason)
            if self._connected:
                # A broker that has restarted may have forgotten what it retained.
                self._states[f"{self._prefix}/monitor"] = "online"
                self._unsent_states = dict(self._states)
                self._note(f"{self._broker} is connected.")
            self._changed.notify_all()

    def _on_disconnect(self, *_: Any) -> None:
        with self._changed:
            if self._connected and not self._closing:
                self._note(f"{self._broker} is away. Messages wait for it.")
            self._connected = False
            self._changed.notify_all()

    def _on_publish(self, *_: Any) -> None:
        with self._changed:
            self._in_flight -= 1
            self._changed.notify_all()
