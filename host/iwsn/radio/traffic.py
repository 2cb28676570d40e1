"""What the protocol asks of a link. Every figure that depends on the firmware is in this file.

`tools/bench_network.py capacity` shows each estimate beside what the simulator measures.
"""

import math
from dataclasses import dataclass

from iwsn.radio.timing import SERIAL_BYTE_MS, TIMINGS
from iwsn.site.network import NetworkSettings
from iwsn_node.timing import probe_interval_ms, status_interval_ms

# Sizes in bytes: a frame with nothing in it, each message, and a serial line with nothing in it.
_FRAME, _READING, _STATUS, _CONFIRMATION, _LINE = 25, 23, 44, 13, 23
# A confirmation waits this long for an answer to ride on.
_LINGER_S = 0.1
# An ESP32's milliseconds for each frame in or out, and a gateway's for each line and byte.
_FRAME_MS = {"espnow": 1.5, "xbee": 2.1}
_LINE_OUT_MS, _BYTE_IN_MS = 0.8, 0.14
# The shares at which a simulated network still works off the backlog of its power-on. 802.15.4
# retries so soon that two senders who cannot hear each other collide again and again.
USABLE_CHANNEL = {"espnow": 0.6, "xbee": 0.32}
USABLE_PROCESSOR = USABLE_SERIAL = 0.6


@dataclass(frozen=True)
class Flow:
    """Shares of the time that one link takes: of the channel, and of each end's processor."""

    channel: float
    processor: float


@dataclass(frozen=True)
class HostLine:
    """Shares of the time that a gateway's serial line takes: each way, and of its processor."""

    up: float
    down: float
    processor: float


class Traffic:
    """The steady traffic of a network in which each node has so many `choices` of parent."""

    def __init__(self, network: NetworkSettings, choices: int) -> None:
        self._radio, self._period, self._choices = network.radio, network.period, choices
        self._probes = 1000 / probe_interval_ms(round(1000 * network.period))
        self._statuses = 1000 / status_interval_ms(round(1000 * network.period))

    def link(self, sensors: float, nodes: float) -> Flow:
        """A node's uplinks, with so many sensors and nodes behind them, itself included."""
        readings, statuses = sensors / self._period, nodes * self._statuses
        batches = readings + statuses
        probes = self._probes * (self._choices - (batches > self._probes))
        lone_confirmations = readings * math.exp(-batches * _LINGER_S)
        frames = 2 * (batches + probes) + lone_confirmations
        payload = readings * (_READING + _CONFIRMATION) + statuses * _STATUS
        timing = TIMINGS[self._radio]
        air_ms = frames * timing.exchange_ms(_FRAME) + payload * timing.byte_ms
        return Flow(air_ms / 1000, frames * _FRAME_MS[self._radio] / 1000)

    def host_line(self, sensors: float, nodes: float) -> HostLine:
        readings, statuses = sensors / self._period, nodes * self._statuses
        up = readings * _as_line(_READING) + statuses * _as_line(_STATUS)
        down = readings * _as_line(_CONFIRMATION)
        work_ms = (readings + statuses) * _LINE_OUT_MS + down * _BYTE_IN_MS
        return HostLine(up * SERIAL_BYTE_MS / 1000, down * SERIAL_BYTE_MS / 1000, work_ms / 1000)


def _as_line(size: int) -> int:
    """In base 64."""
    return _LINE + 4 * math.ceil(size / 3)
