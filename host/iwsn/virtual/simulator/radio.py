"""A board's radio as the firmware sees it: ESP-NOW, or an XBee behind a UART."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

from iwsn.parts.radios import DEFAULT_RADIO, RADIOS
from iwsn.virtual.simulator.agenda import Agenda
from iwsn.virtual.simulator.channel import Channel, Outgoing, Transceiver
from iwsn.virtual.simulator.meter import Meter
from iwsn.virtual.simulator.processor import Processor
from iwsn_node.radio import Radio

EVERYONE = 0xFFFF
_RECEIVE_BUFFER = 2048
_STOP_MS = 1.0
# Assumed: the C code under ESP-NOW's send().
_ESPNOW_SEND_MS = 0.2
# The XBee reports on each frame that it was given.
_XBEE_STATUS_BYTES = 7
_XBEE_COMMAND_BYTES = 9
# MicroPython waits so long after a change of channel. What the chip itself takes is not known.
_ESPNOW_CHANNEL_MS = 1.0


class SimulatedRadio(Transceiver, Radio):
    """One board's radio, as the firmware sees it.

    `on_frame` is called when there is something to receive.
    """

    def __init__(
        self,
        name: str,
        channel: Channel,
        agenda: Agenda,
        processor: Processor,
        on_frame: Callable[[], None],
    ) -> None:
        super().__init__(name)
        channel.radios[name] = self
        self.dropped = 0  # frames that found the receive buffer full
        # Each frame with its handle, its strength, and whether it was meant for another node.
        self.inbox: deque[tuple[bytes, bytes | None, int, bool]] = deque()
        self._on_uart = False
        self.on = Meter(agenda)  # starting and stopping included
        self._channel = channel
        self._agenda = agenda
        self._processor = processor
        self._on_frame = on_frame
        self._kind = DEFAULT_RADIO
        self._address = self._own_channel = 0
        self._identity: bytes | int = 0
        self._buffered = 0
        self._uart_byte_ms = 0.0
        self._written_until = self._arriving_until = 0.0

    def is_sending(self) -> bool:
        """Only ESP-NOW tells, and meanwhile poll() does not sleep."""
        return bool(self.outbox) and not self._on_uart

    def configure(self, config: dict[str, Any], mac: bytes) -> None:
        settings = config["radio"]
        self.errors = 0
        self._kind, self._own_channel = RADIOS[settings["kind"]], settings["channel"]
        self._tune(self._own_channel)
        self._on_uart = not self._kind.uses_wifi
        self._uart_byte_ms = 10_000 / settings["baud"] if self._on_uart else 0.0
        self._address = config["address"]
        self._channel.directory.pop(self._identity, None)
        self._identity = self._address if self._on_uart else mac
        self._channel.directory[self._identity] = self

    def start(self) -> None:
        self.on.start(self._processor.ms)
        self._processor.ms += self._kind.start_ms
        self.on_at, self.off_at = self._processor.ms, math.inf
        self._tune(self._own_channel)
        self.apply_power()
        self.broken = False
        self._empty()

    def set_channel(self, channel: int) -> None:
        processor = self._processor
        if self._on_uart:  # The command waits behind the frames that are on their way.
            written = max(processor.ms, self._written_until)
            done = self._written_until = written + _XBEE_COMMAND_BYTES * self._uart_byte_ms
        else:
            done = processor.ms = processor.ms + _ESPNOW_CHANNEL_MS
        self._agenda.at(done, self._tune, channel)

    def _tune(self, channel: int) -> None:
        self.frequency, self.hearers = channel, self._channel.air.on(channel)[self.name]

    def apply_power(self) -> None:
        turned_down = self._channel.air.below_full_power_db
        if self.power is None:
            turned_down.pop(self.name, None)
        else:
            turned_down[self.name] = self._kind.powers_dbm[-1] - self.power

    def stop(self) -> None:
        """Frames that have not gone by now never will."""
        if not self.broken:
            self._processor.ms += _STOP_MS
        self._switch_off(self._processor.ms)

    def lose_power(self) -> None:
        self._switch_off(self._agenda.ms)
        self.outbox.clear()

    def send(self, address: int, handle: bytes | None, frame: bytes) -> None:
        processor = self._processor
        costs = processor.costs
        processor.work(costs.frame_out + len(frame) * costs.frame_byte)
        if self._on_uart:
            size = len(frame) + self._kind.framing_bytes
            processor.work(2 * costs.xbee_frame + (size + _XBEE_STATUS_BYTES) * costs.xbee_byte)
            ready_at = max(processor.ms, self._written_until) + size * self._uart_byte_ms
            self._written_until = ready_at
        else:
            ready_at = processor.ms = processor.ms + _ESPNOW_SEND_MS
        # Frames of this same turn do not count: the first would have gone while the last was made.
        room = self._kind.transmit_buffers
        full = len(self.outbox) >= room and self.outbox[room - 1].ready_at <= self._agenda.ms
        if self.broken or full or not 0 < len(frame) <= self._kind.largest_frame:
            self.errors += 1
            return
        key = address if self._on_uart else handle
        if address == EVERYONE or key is None:
            outgoing = Outgoing(bytes(frame), address, True, None, ready_at)
        else:
            target = self._channel.directory.get(key)
            outgoing = Outgoing(bytes(frame), address, False, target, ready_at)
        self._channel.send(self, outgoing)

    def receive(self) -> tuple[bytes, bytes | None, int] | None:
        if not self.inbox:
            return None
        frame, handle, rssi, overheard = self.inbox.popleft()
        size = len(frame) + self._kind.framing_bytes
        self._buffered -= size
        costs = self._processor.costs
        ms = costs.frame_overheard if overheard else costs.frame_in + len(frame) * costs.frame_byte
        if self._on_uart:
            ms += costs.xbee_frame + size * costs.xbee_byte
        self._processor.work(ms)
        return frame, handle, rssi

    def arrive(self, frame: Outgoing, sender: Transceiver, rssi: int, late_ms: float) -> None:
        assert isinstance(sender, SimulatedRadio)
        handle = sender._identity if isinstance(sender._identity, bytes) else None
        overheard = frame.address != self._address and frame.address != EVERYONE
        if late_ms or self._on_uart:
            # Frames keep their order, however late each is.
            self._arriving_until = max(self._agenda.ms + late_ms, self._arriving_until)
            self._arriving_until += (
                len(frame.data) + self._kind.framing_bytes
            ) * self._uart_byte_ms
            self._agenda.at(self._arriving_until, self.inject, frame.data, handle, rssi, overheard)
        else:
            self.inject(frame.data, handle, rssi, overheard)

    def inject(
        self, frame: bytes, handle: bytes | None = None, rssi: int = -50, overheard: bool = False
    ) -> None:
        """Put a frame in the receive buffer, as if it had just come."""
        if self.broken:
            return
        size = len(frame) + self._kind.framing_bytes
        if self._buffered + size > _RECEIVE_BUFFER:
            self.dropped += 1
            return
        self._buffered += size
        self.inbox.append((frame, handle, rssi, overheard))
        self._on_frame()

    def _switch_off(self, ms: float) -> None:
        self.on.stop(ms)
        self.off_at = min(self.off_at, ms)
        self.broken = True
        self._empty()

    def _empty(self) -> None:
        self.inbox.clear()
        self._buffered = 0
