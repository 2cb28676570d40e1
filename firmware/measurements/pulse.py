"""A meter's pulse output, between a pin and ground: its total, its rate, and what may be missing.

The board counts whole pulses, and the host turns them into the user's unit. The count is kept in
RTC memory, which outlasts a reset, and in a file, which outlasts a power cut.
"""

import binascii
import struct
import time

import machine

from measurements.shared.switch import Switch

DECLARATION = {
    "names": {"pulse": "pulses?(meter|counter|count|input|output)?|counter|s0|totali[sz]er"},
    "pins": {"pulse": "input"},
    "settings": {
        "scale": "factor",
        "unit": "unit",
        "rate_per": {"s": 1, "min": 60, "h": 3600, "d": 86_400},
        "debounce_ms": {"from": 0, "to": 1000},
    },
    "host_settings": {"scale": 1, "unit": "pulses", "rate_per": "s"},
    "values": {
        "total": {"unit": "{unit}", "times": ("scale",), "wide": True},
        "rate": {"unit": "{unit}/{rate_per}", "times": ("scale", "rate_per")},
        "missed": {"unit": "{unit}", "times": ("scale",)},
    },
    "watched": True,
    "stays_awake": True,
    "part": "pulse",
    "variants": {("debounce_ms", 0): {"needs": "counter"}},
}
VALUES = {"total": "pulses", "rate": "pulses/s", "missed": "pulses", "total.high": ""}
PINS = (13,)
DEBOUNCE_MS = 10  # With 0 the chip's own counter counts, which is fast and takes no bouncing out.

_FILE = "/iwsn-kept"
_SAVE_EVERY_MS = 9000
# A format, the count, the pulses that may be missing from it, the rate, and the time.
_RECORD, _FORMAT = ">Bqqfq", 1
# The longest filter that the chip's counter has.
_FILTER_NS = 12_500
# The meter has stopped when so many pulses have failed to come, and this much time besides.
_STOPPED_AFTER_PULSES, _STOPPED_AFTER_MS = 3, 250


def _now_ms() -> int:
    """By the clock that runs on through every reset but a power cut."""
    return time.time_ns() // 1_000_000


def _unpacked(data: bytes) -> "tuple[int, int, float, int] | None":
    whole = len(data) == struct.calcsize(_RECORD) + 4 and data == _checked(data[:-4])
    return struct.unpack(_RECORD, data[:-4])[1:] if whole and data[0] == _FORMAT else None


def _checked(data: bytes) -> bytes:
    return data + struct.pack(">I", binascii.crc32(data))


class Meter:
    count = missed = 0
    rate = 0.0  # pulses a second, between the last pulses of two readings
    doubt = ""  # why `missed` is unknown at the next reading
    _outage_ms = 0  # before this boot, for which pulses have yet to be added to `missed`
    _reference: "tuple[int, int] | None" = None  # a count and its time, where the rate starts
    _saved: "tuple[int, int, bool] | None" = None
    _seen = _doubts_seen = _overruns_seen = 0

    def __init__(self) -> None:
        self._switch = Switch(PINS[0], DEBOUNCE_MS) if DEBOUNCE_MS else None
        if not self._switch:
            pin = machine.Pin(PINS[0], machine.Pin.IN, machine.Pin.PULL_UP)
            falling = machine.Counter.FALLING
            self._counter = machine.Counter(0, pin, edge=falling, filter_ns=_FILTER_NS)
        self._last_pulse = self._save_due = _now_ms()
        self._restore()

    def watch(self) -> None:
        now = _now_ms()
        if switch := self._switch:
            for closed, age_ms in switch.changes():
                if closed:
                    self._add(1, now - age_ms)
            self.missed += switch.closings_in_doubt - self._doubts_seen
            self._doubts_seen = switch.closings_in_doubt
        elif pulses := self._counter.value() - self._seen:
            self._seen += pulses
            self._add(pulses, _now_ms())
        machine.RTC().memory(self._record())

    def read(self) -> "dict[str, float | OSError]":
        self.watch()
        rate_before = self.rate
        self._measure_rate()
        self.missed += int(max(rate_before, self.rate) * self._outage_ms / 1000 + 0.999)
        self._outage_ms = 0
        self._save()
        low, high = struct.unpack("<ii", struct.pack("<q", self.count))
        values: dict[str, float | OSError] = {"total": low, "total.high": high}
        values["rate"] = self.rate
        values["missed"] = OSError(self.doubt) if self.doubt else min(self.missed, 0x7FFFFFFF)
        self.doubt = ""
        if self._switch and self._switch.overruns > self._overruns_seen:
            self._overruns_seen = self._switch.overruns
            values["rate"] = OSError("pulses too fast to count")
        return values

    def _add(self, pulses: int, at: int) -> None:
        self.count += pulses
        self._last_pulse = at
        self._reference = self._reference or (self.count, at)

    def _measure_rate(self) -> None:
        """From the time between pulses, so that a slow meter's rate does not jump about."""
        count, since = self._reference or (self.count, 0)
        if self.count > count and self._last_pulse > since:
            self.rate = 1000 * (self.count - count) / (self._last_pulse - since)
            self._reference = (self.count, self._last_pulse)
        quiet_ms = _now_ms() - self._last_pulse - _STOPPED_AFTER_MS
        if self.rate * quiet_ms > 1000 * _STOPPED_AFTER_PULSES:
            self.rate, self._reference = 0.0, None

    def _record(self) -> bytes:
        fields = _FORMAT, self.count, self.missed, self.rate, _now_ms() - self._outage_ms
        return _checked(struct.pack(_RECORD, *fields))

    def _save(self) -> None:
        state = self.count, self.missed, bool(self.rate)
        if state != self._saved and _now_ms() >= self._save_due:
            self._save_due = _now_ms() + _SAVE_EVERY_MS
            try:
                with open(_FILE, "wb") as file:
                    file.write(self._record())
                self._saved = state
            except OSError:
                self.doubt = "the total cannot be saved to flash"

    def _restore(self) -> None:
        try:
            with open(_FILE, "rb") as file:
                saved = _unpacked(file.read())
        except OSError:
            return  # It is a new meter, whatever RTC memory holds.
        record = _unpacked(machine.RTC().memory()) or saved
        if not record:
            self.doubt = "the saved total was damaged, and starts at 0"
            return
        self.count, self.missed, self.rate, then = record
        self._outage_ms = _now_ms() - then
        if machine.reset_cause() == machine.PWRON_RESET or self._outage_ms < 0:
            # Nothing on the board knows for how long it was off.
            self._outage_ms = _SAVE_EVERY_MS + _now_ms()
            self.doubt = "pulses in a power cut were not counted"


_meter = Meter()
read = _meter.read


def watch() -> bool:
    _meter.watch()
    return False
