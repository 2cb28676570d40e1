"""Publishing the events, through any outage of the broker."""

import json
import secrets
import ssl
import sys
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any
from urllib.parse import quote

from iwsn.errors import InputError, IwsnError
from iwsn.events import AnyReading, Event, Status, to_plain
from iwsn.monitor.delivery import Output
from iwsn.outputs.mqtt.availability import ONLINE, Availability
from iwsn.outputs.mqtt.broker import Broker

_IN_FLIGHT = 200
_ANSWER_S = 5
# Another monitor of the folder calls every node offline when it starts, so online is said again.
_ONLINE_AGAIN_S = 60


def topic_level(node: str) -> str:
    """A node's id as one level of a topic, where /, + and # would have a meaning."""
    return quote(node, safe="")


def output_name(broker: Broker) -> str:
    """The name by which the store knows what a broker is owed."""
    return f"{broker}/{broker.prefix}"


class MqttOutput(Output):
    """Publishes with QoS 1.

    A broker that refuses the first connection is an error, unless the output is `patient`. Any
    later trouble is told to `note`, and the output tries again.
    """

    takes_everything = True

    def __init__(
        self,
        broker: Broker,
        note: Callable[[str], None] = lambda text: None,
        availability: Availability | None = None,
        *,
        patient: bool = False,
    ) -> None:
        try:
            from paho.mqtt import client as paho
            from paho.mqtt.enums import CallbackAPIVersion
        except ImportError as error:
            raise InputError(
                "MQTT needs the mqtt extra: in the checkout, run pip install '.[mqtt]'."
            ) from error
        self.name = output_name(broker)
        self._broker, self._prefix, self._note = broker, broker.prefix, note
        self._availability = availability or Availability()
        self._monitor_state = "online"
        # What the broker has been sent for each retained topic.
        self._retained: dict[str, str] = {}
        self._said_online = time.monotonic()
        self._changed = threading.Condition()
        self._connected = self._closing = False
        # Whether a refusal ends the output, where it would otherwise try again.
        self._gives_up = not patient
        # Of the present connection: whether the login was answered, and the socket's last error.
        self._answered, self._socket_error = False, ""
        self._in_flight = 0

        self._client = client = paho.Client(
            CallbackAPIVersion.VERSION2, f"iwsn-{secrets.token_hex(6)}"
        )
        if broker.user:
            client.username_pw_set(broker.user, broker.password)
        if broker.tls:
            client.tls_set_context(broker.tls)
        client.will_set(f"{self._prefix}/monitor", "offline", qos=1, retain=True)
        client.max_inflight_messages_set(_IN_FLIGHT)
        client.reconnect_delay_set(1, 10)
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_publish = self._on_publish
        client.on_connect_fail = lambda *_: self._on_failure(sys.exception())
        client.on_log = self._on_log
        self._connect()

    def _connect(self) -> None:
        try:
            self._client.connect(self._broker.host, self._broker.port)
        except UnicodeError as error:
            raise InputError(f"{self._broker}: that is no host's name. Check --mqtt.") from error
        except OSError as error:
            self._on_failure(error)
        self._client.loop_start()
        with self._changed:
            if not self._changed.wait_for(lambda: self._connected or self.fault, _ANSWER_S):
                self._set_fault(self._broker.hung_up(""))
            self._gives_up, gives_up = False, self._gives_up and not self._connected
        if gives_up:
            self._closing, refusal = True, self.fault
            self._client.loop_stop()
            raise IwsnError(refusal)

    def write(self, events: Sequence[Event]) -> None:
        """Returns once the broker has acknowledged every one."""
        self._wait_for(lambda: self._connected)
        for event in events:
            topic = f"{self._prefix}/events"
            if isinstance(event, AnyReading | Status):
                topic = f"{self._prefix}/nodes/{topic_level(event.node)}/{event.kind}"
            self._publish(topic, json.dumps(to_plain(event)))
            self._availability.update(event)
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
            self._monitor_state = "offline"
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
        states = {
            f"{self._prefix}/nodes/{topic_level(node)}/availability": state
            for node, state in self._availability.states.items()
        }
        with self._changed:
            if time.monotonic() - self._said_online > _ONLINE_AGAIN_S:
                self._said_online = time.monotonic()
                self._retained = {at: s for at, s in self._retained.items() if s != ONLINE}
            # This comes last, since the nodes' states hold only while the monitor is online.
            states[f"{self._prefix}/monitor"] = self._monitor_state
            news = {at: state for at, state in states.items() if self._retained.get(at) != state}
            self._retained = states
        for topic, payload in news.items():
            self._publish(topic, payload, retain=True)

    def _publish(self, topic: str, payload: str, *, retain: bool = False) -> None:
        """paho keeps a message until it is acknowledged, and sends it again after a break."""
        with self._changed:
            self._in_flight += 1
        # Outside the lock: paho holds one of its own while it calls back.
        self._client.publish(topic, payload, qos=1, retain=retain)

    def _set_fault(self, fault: str) -> None:
        with self._changed:
            if fault != self.fault and not (self._closing or self._gives_up):
                self._note(f"{fault} Readings wait for it.")
            self.fault = fault
            self._changed.notify_all()

    def _on_failure(self, error: BaseException | None) -> None:
        """No connection came about. A broker that is only away may come back."""
        if isinstance(error, ssl.SSLCertVerificationError):
            self._set_fault(f"{self._broker}: cannot connect ({error}). Check --mqtt-ca.")
        elif isinstance(error, ssl.SSLError):
            self._set_fault(self._broker.hung_up(error.reason or ""))
        elif not self.fault or self._gives_up:
            self._gives_up = False
            self._set_fault(f"{self._broker} does not answer ({error}).")

    def _on_log(self, client: Any, data: Any, level: int, text: str) -> None:
        """paho gives the reason for which TLS ended a connection only to its log."""
        if text.startswith("failed to receive") and "[SSL: " in text:
            self._socket_error = text.partition("[SSL: ")[2].partition("]")[0]

    def _on_connect(self, client: Any, data: Any, flags: Any, reason: Any, properties: Any) -> None:
        with self._changed:
            self._answered, self._connected = True, not reason.is_failure
            if self._connected:
                # A broker that has restarted may have forgotten what it retained.
                self._retained, self.fault = {}, None
                self._note(f"{self._broker} is connected.")
                self._changed.notify_all()
            else:
                self._set_fault(self._broker.refused(str(reason)))

    def _on_disconnect(self, *_: Any) -> None:
        with self._changed:
            if self._connected:
                self._set_fault(f"{self._broker} is away.")
            elif not self._answered:
                self._set_fault(self._broker.hung_up(self._socket_error))
            self._connected, self._answered, self._socket_error = False, False, ""
            self._changed.notify_all()

    def _on_publish(self, *_: Any) -> None:
        with self._changed:
            self._in_flight -= 1
            self._changed.notify_all()
