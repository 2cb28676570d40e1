"""What the protocol asks of a link. Every figure that depends on the firmware is in this file.

`tools/bench_network.py capacity` shows each estimate beside what the simulator measures.
"""

import math
from dataclasses import dataclass

from iwsn.site.network import NetworkSettings
from iwsn_node import messages, timing, wire
from iwsn_node.children import LINGER_MS
from iwsn_node.radio import max_frame

# Sizes in bytes. A reading has one value, and a node has two links.
_SEALED = messages.UP.size + messages.TAG_SIZE
_READING = _SEALED + messages.BATCH.size + messages.RECORD.size + 4
_STATUS = _SEALED + messages.NODE.size + 2 * messages.LINK.size
_CONFIRMATION = messages.DOWN.size + messages.RECEIPT.size + messages.TAG_SIZE
_EMPTY_PARCEL = 14
# A byte on the serial line between a gateway and its host, at 115,200 baud.
SERIAL_BYTE_MS = 1000 / 11_520
# A gateway's milliseconds for each parcel.
_PARCEL_OUT_MS, _PARCEL_IN_MS = 1.2, 3.0
# Two senders who cannot hear each other collide again and again. For each such pair in a hundred,
# so many hundredths of the usable channel go, down to a least part of it.
HIDDEN_TOLL, LEAST_PART = 1.3, 0.45
USABLE_PROCESSOR = 0.6
USABLE_SERIAL = 0.7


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
    """The steady traffic of a network whose nodes each have so many `choices` of parent."""

    def __init__(self, network: NetworkSettings, choices: int, *, congested: bool) -> None:
        self._radio, self._period, self._backups = network.radio_kind, network.period, choices - 1
        period_ms = round(1000 * network.period)
        probe_ms = timing.probe_interval_ms(period_ms)
        self._probes = 1000 / probe_ms
        self._statuses = 1000 / timing.status_interval_ms(period_ms)
        self._often = period_ms <= timing.OFTEN_MS
        self._congested = congested
        skips = self._congested and network.period * self._statuses < 1
        self._sensor_statuses = self._statuses / (timing.CONGESTED_STATUS_EVERY if skips else 1)
        self._packing_s = timing.packing_ms(probe_ms) / 1000 if self._congested else 0.0
        self._room = max_frame({"kind": network.radio}) - wire.OVERHEAD
        ask_ms = timing.ask_interval_ms(self._congested)
        self._confirmations = 1 / network.period / max(1, round(ask_ms / period_ms))

    def sensor_link(self) -> Flow:
        readings = 1 / self._period
        shares_frames = self._often and self._room >= _READING + _STATUS
        exchanges = readings + (0 if shares_frames else self._sensor_statuses)
        return self._flow(1, 1, exchanges, 0 if self._often else self._confirmations)

    def uplink(self, sensors: float, nodes: float) -> Flow:
        """Of a head with so many sensors and nodes behind it, itself included."""
        rate = sensors / self._period + self._statuses_of(sensors, nodes)
        # After each frame the head waits, and then sends all that has come, or the next to come.
        packed = rate / (rate * self._packing_s + math.exp(-rate * self._packing_s))
        exchanges = max(packed, rate / (self._room // _READING))
        linger_s = self._packing_s or LINGER_MS / 1000
        alone = sensors * self._confirmations * math.exp(-exchanges * linger_s)
        return self._flow(sensors, nodes, exchanges, alone)

    def host_line(self, sensors: float, nodes: float) -> HostLine:
        readings, statuses = sensors / self._period, self._statuses_of(sensors, nodes)
        confirmations = sensors * self._confirmations
        # The host's beat is a parcel too, and each of its parcels is acknowledged.
        down = confirmations + 1
        up = (
            readings / (2 if self._congested and self._room >= 2 * _READING else 1)
            + statuses
            + down
        )
        up_bytes = up * _EMPTY_PARCEL + (readings * _READING + statuses * _STATUS) * 4 / 3
        down_bytes = down * _EMPTY_PARCEL + confirmations * _CONFIRMATION * 4 / 3
        up_share, down_share = (n * SERIAL_BYTE_MS / 1000 for n in (up_bytes, down_bytes))
        work_ms = up * _PARCEL_OUT_MS + down * _PARCEL_IN_MS
        return HostLine(up_share, down_share, work_ms / 1000)

    def _statuses_of(self, sensors: float, nodes: float) -> float:
        return sensors * self._sensor_statuses + (nodes - sensors) * self._statuses

    def _flow(self, sensors: float, nodes: float, exchanges: float, pushes: float) -> Flow:
        probes = self._probes * self._backups / (2 if self._congested else 1)
        frames = 2 * (max(exchanges, self._probes) + probes) + pushes
        payload = sensors * (_READING / self._period + _CONFIRMATION * self._confirmations)
        payload += self._statuses_of(sensors, nodes) * _STATUS
        radio = self._radio.timing
        air_ms = frames * radio.exchange_ms(wire.OVERHEAD) + payload * radio.byte_ms
        return Flow(air_ms / 1000, frames * self._radio.processor_ms / 1000)
