"""MicroPython that `iwsn doctor` runs at a board's REPL. It writes no file, and is not stored."""

import gc
import os
import sys
import time

import esp32
import machine

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

BROADCAST = b"\xff" * 6
# A test frame is the run's token, one of these, its number, and padding to a usual frame's size.
PING, ECHO, DONE = b"P", b"E", b"D"
_FRAME_BYTES = 64
_FLASH_READS = 200
# littlefs reads the flash in pieces of this size.
_READ_BYTES = 128
_ECHO_WAIT_MS = 100


def describe() -> "dict[str, object]":
    block_bytes, _, blocks, free_blocks = os.statvfs("/")[:4]
    return {
        "micropython": ".".join([str(part) for part in sys.implementation.version[:3]]),
        "filesystem_kb": block_bytes * blocks // 1024,
        "filesystem_free_kb": block_bytes * free_blocks // 1024,
    }


def flash_read_ms() -> float:
    device = __import__("flashbdev").bdev
    piece = bytearray(_READ_BYTES)
    started = time.ticks_us()
    for number in range(_FLASH_READS):
        device.readblocks(number, piece, 0)
    return time.ticks_diff(time.ticks_us(), started) / 1000 / _FLASH_READS


def heap_kb(wanted_kb: int) -> "tuple[int, int]":
    """Fill the heap, but no further than is wanted. Gives what it held, and what ESP-IDF keeps."""
    held: object = None
    gc.collect()
    try:
        while gc.mem_alloc() < wanted_kb * 1024:
            held = (held, bytearray(512))
    except MemoryError:
        pass
    reached = gc.mem_alloc()
    held = None
    gc.collect()
    left = sum([region[1] for region in esp32.idf_heap_info(esp32.HEAP_DATA)])
    return reached // 1024, left // 1024


def timer_ms(period_ms: int) -> "int | None":
    """When a periodic timer first fires, or None if it does not."""
    fired: list[Any] = []
    timer = machine.Timer(0)
    started = time.ticks_ms()
    timer.init(
        period=period_ms,
        mode=machine.Timer.PERIODIC,
        callback=lambda _: fired.append(time.ticks_ms()),
    )
    while not fired and time.ticks_diff(time.ticks_ms(), started) < 5 * period_ms:
        time.sleep_ms(5)
    timer.deinit()
    return time.ticks_diff(fired[0], started) if fired else None


def starve_watchdog(timeout_ms: int) -> None:
    """RTC memory outlasts the reset, and so tells afterwards when it came."""
    machine.WDT(timeout=timeout_ms)
    started = time.ticks_ms()
    while (elapsed := time.ticks_diff(time.ticks_ms(), started)) < 4 * timeout_ms:
        machine.RTC().memory(b"doctor %d" % elapsed)
        time.sleep_ms(10)


def fall_asleep(sleep_ms: int) -> None:
    """The note also keeps a sleeping sensor from waking into the state that it had before."""
    machine.RTC().memory(b"doctor %d" % sleep_ms)
    machine.deepsleep(sleep_ms)


def start_radio(channel: int, dbm: float) -> "Any":
    network, radio = __import__("network"), __import__("espnow").ESPNow()
    radio.active(False)
    network.WLAN(network.AP_IF).active(False)
    station = network.WLAN(network.STA_IF)
    station.active(False)
    station.active(True)
    station.config(channel=channel, pm=station.PM_NONE)
    station.config(txpower=dbm)
    radio.active(True)
    radio.add_peer(BROADCAST)
    return radio


def echo(radio: "Any", token: bytes, longest_ms: int) -> "list[int]":
    """Answer each ping until the other board is done. Gives the signal of each one heard."""
    signals = []
    started = time.ticks_ms()
    while time.ticks_diff(time.ticks_ms(), started) < longest_ms:
        kind, number, dbm = _receive(radio, token)
        if kind == DONE:
            break
        if kind == PING:
            _send(radio, token, ECHO, number)
            signals.append(dbm)
    return signals


def ping(radio: "Any", token: bytes, count: int) -> "list[tuple[int, int]]":
    """The signal and the microseconds of each echo. The radio never retries a broadcast."""
    echoes = []
    for sent in range(count):
        started = time.ticks_us()
        _send(radio, token, PING, sent)
        while time.ticks_diff(time.ticks_us(), started) < 1000 * _ECHO_WAIT_MS:
            kind, number, dbm = _receive(radio, token)
            if kind == ECHO and number == sent:
                echoes.append((dbm, time.ticks_diff(time.ticks_us(), started)))
                break
    for _ in range(5):
        _send(radio, token, DONE, 0)
        time.sleep_ms(5)
    return echoes


def _send(radio: "Any", token: bytes, kind: bytes, number: int) -> None:
    start = token + kind + bytes([number])
    try:  # noqa: SIM105
        radio.send(BROADCAST, start + bytes(_FRAME_BYTES - len(start)), False)
    except OSError:
        pass  # It counts as lost, which it is.


def _receive(radio: "Any", token: bytes) -> "tuple[bytes, int, int]":
    try:
        mac, frame = radio.recv(1)[:2]
    except ValueError:  # The driver can catch its own buffer half written, and must start again.
        radio.active(False)
        radio.active(True)
        radio.add_peer(BROADCAST)
        return b"", 0, 0
    if not frame or len(frame) != _FRAME_BYTES or frame[: len(token)] != token:
        return b"", 0, 0
    kind = bytes(frame[len(token) : len(token) + 1])
    return kind, frame[len(token) + 1], radio.peers_table[mac][0]
