"""Each measured figure beside its assumption, and what a miss means for a plan."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from iwsn.parts import assumed
from iwsn.parts.radios import ESPNOW
from iwsn_node.radio import reply_ms

# The estimates are rough, so a time misses only if it is this many times what they assume.
_SLACK = 1.5
# A clock misses if it is off by this share.
_CLOCK_SLACK = 0.5
# Wi-Fi allocates buffers as it works. This much to spare is a guess at what is safe.
_LEFT_FOR_WIFI_KB = 16
# Two boards on one desk should do at least as well as a good link of a plan.
_DESK_DELIVERY = 0.9


@dataclass(frozen=True)
class Finding:
    """`ok` is None where nothing could be measured. `meaning` explains that, or a miss."""

    check: str
    unit: str
    measured: float | None
    assumed: float
    ok: bool | None
    meaning: str = ""


def unmeasured(check: str, unit: str, assumption: float, why: str) -> Finding:
    return Finding(check, unit, None, assumption, None, why)


def _judged(
    check: str, unit: str, measured: float | None, assumption: float, ok: bool, miss: str
) -> Finding:
    figure = None if measured is None else round(measured, 3)
    return Finding(check, unit, figure, round(assumption, 3), ok, "" if ok else miss)


def processor(yardstick_ms: float) -> Finding:
    times = yardstick_ms / assumed.YARDSTICK_MS
    miss = (
        f"The processor is {times:.1f} times slower than assumed. Multiply the processor's share "
        "that iwsn plan gives for a head or a gateway by that, and expect slower failover."
    )
    return _judged("processor", "ms", yardstick_ms, assumed.YARDSTICK_MS, times <= _SLACK, miss)


def flash_read(read_ms: float) -> Finding:
    times = read_ms / assumed.FLASH_READ_MS
    miss = (
        f"Boots and wakes from deep sleep take up to {times:.1f} times as long as assumed, so a "
        "deep sleeper's battery lasts less. A head may also stall long enough in an update for its "
        "sensors to fail over."
    )
    return _judged("flash read", "ms", read_ms, assumed.FLASH_READ_MS, times <= _SLACK, miss)


def heap(reached_kb: int, assumed_kb: int) -> Finding:
    miss = (
        "The heap is smaller than iwsn flash allows for on this chip. Use such boards for plain "
        "sensors, or plan with a lower --max-load, and watch free_kb during an update."
    )
    return _judged("heap", "kB", reached_kb, assumed_kb, reached_kb >= assumed_kb, miss)


def left_for_wifi(left_kb: int) -> Finding:
    miss = (
        "A node whose heap is full may leave Wi-Fi without buffers, which shows as radio_errors. "
        "Do not use such a board for a busy head."
    )
    ok = left_kb >= _LEFT_FOR_WIFI_KB
    return _judged("left for Wi-Fi", "kB", left_kb, _LEFT_FOR_WIFI_KB, ok, miss)


def timer(fired_ms: int | None, period_ms: int) -> Finding:
    miss = (
        "A release that runs on but is never confirmed would not go back in time, so an update by "
        "radio could strand the node. Install the latest MicroPython."
    )
    return _judged("timer", "ms", fired_ms, period_ms, _is_near(fired_ms, period_ms), miss)


def watchdog(fired_ms: int | None, timeout_ms: int) -> Finding:
    miss = (
        "A node that hangs would stay hung until someone cuts its power. Install the latest "
        "MicroPython, and do not mount the board until this passes."
    )
    return _judged("watchdog", "ms", fired_ms, timeout_ms, _is_near(fired_ms, timeout_ms), miss)


def wake(wake_ms: float, *, state_kept: bool, with_usb: bool) -> Finding:
    """`with_usb` says that the time includes the return of the board's own USB port."""
    if not state_kept:
        miss = (
            "The board did not wake with its RTC memory, so every wake would be a boot that loses "
            'its readings. Plan with sleep = "light" or none.'
        )
        return _judged("wake", "ms", None, assumed.TO_MAIN_PY_MS, False, miss)
    ok = wake_ms <= _SLACK * assumed.TO_MAIN_PY_MS
    if with_usb and not ok:
        why = f"It woke, but its port took {wake_ms:.0f} ms to return. Time it through a UART."
        return unmeasured("wake", "ms", assumed.TO_MAIN_PY_MS, why)
    miss = (
        f"Each wake from deep sleep takes {wake_ms - assumed.TO_MAIN_PY_MS:.0f} ms more than the "
        "battery estimate counts. Prefer light sleep, or a longer period."
    )
    return _judged("wake", "ms", round(wake_ms), assumed.TO_MAIN_PY_MS, ok, miss)


def link(dbm: float, sent: int, signals: Sequence[int]) -> list[Finding]:
    """One direction at one power. `signals` has the dBm of each frame that arrived."""
    delivery, signal = f"delivery at {dbm:g} dBm", f"signal at {dbm:g} dBm"
    if not sent:
        why = "The other board heard nothing to answer."
        return [unmeasured(delivery, "%", 100 * _DESK_DELIVERY, why)]
    share = len(signals) / sent
    miss = (
        "If the boards are close and another power does better, set tx_power to that: some C3 "
        "boards work only at 8.5 dBm. If none does, try another --channel, and check the antennas."
    )
    found = [
        _judged(
            delivery, "%", round(100 * share), 100 * _DESK_DELIVERY, share >= _DESK_DELIVERY, miss
        )
    ]
    if signals:
        level = statistics.median(signals)
        miss = "At this power the planner would not take a link of this length for good."
        found.append(_judged(signal, "dBm", level, ESPNOW.min_rssi, level >= ESPNOW.min_rssi, miss))
    return found


def round_trip(times_ms: Sequence[float]) -> Finding:
    limit_ms = reply_ms({"kind": ESPNOW.name})
    if not times_ms:
        return unmeasured("round trip", "ms", limit_ms, "No echo came back at any power.")
    # A node tries again when an answer is late, so the slow answers count, and not the usual one.
    slow_ms = sorted(times_ms)[int(0.9 * len(times_ms))]
    miss = (
        "Nodes will send again before their answers come, which crowds the channel and can cause "
        "false failovers. Try another --channel."
    )
    return _judged("round trip", "ms", slow_ms, limit_ms, slow_ms <= limit_ms, miss)


def _is_near(measured_ms: int | None, wanted_ms: int) -> bool:
    return measured_ms is not None and abs(measured_ms - wanted_ms) <= _CLOCK_SLACK * wanted_ms
