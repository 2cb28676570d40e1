"""One shipped measurement and its virtual instrument, with no node around them, in virtual time."""

from pathlib import Path

from iwsn.parts.chips import CHIPS
from iwsn.parts.measurements.values import converted, sent_units
from iwsn.release.measurement import measurement_of
from iwsn.site.instruments import Instrument
from iwsn.virtual.instruments.pins import Pins
from iwsn.virtual.simulator.read_py import import_read_py

POWER_ON, HARD_RESET = 1, 2
_NO_FILE = Path(__file__).with_name("no such file")


class Files(dict):
    write = dict.__setitem__

    def read(self, path):
        if path not in self:
            raise OSError(2)
        return self[path]


class Bench:
    def __init__(self, measurement, pins=(), range=None, **options):
        instrument = Instrument(measurement, pins, range, options=options)
        self.measurement = measurement_of(_NO_FILE, instrument, _NO_FILE)
        self.ms, self.files = 0.0, Files()
        self.pins = Pins(CHIPS["esp32"], lambda: self.ms / 1000)
        self.pins.wire("A1", self.measurement)
        self.instrument = self.pins.instrument
        self.restart(POWER_ON)

    def restart(self, cause, off_ms=0):
        if cause == POWER_ON:
            self._zero_ms, self._memory = self.ms + off_ms, b""
        self.ms += off_ms
        self.reset_cause = cause
        self.module = import_read_py(self.measurement, self, self.pins)

    def read(self):
        """The values as the host has them, with its reason in place of one that failed."""
        values = self.measurement.values
        try:
            given = self.module.read()
        except OSError as error:
            return dict.fromkeys(values, str(error))
        sent = [given.get(name) for name in sent_units(values)]
        numbers = converted(values, [None if isinstance(n, OSError) else n for n in sent])
        return {
            name: str(given[name]) if number is None else number
            for name, number in zip(values, numbers, strict=True)
        }

    def first(self):
        return next(iter(self.read().values()))

    def watch(self, seconds):
        """Look as a node does, and return the time and first value of each reading asked for."""
        asked, end = [], self.ms + 1000 * seconds
        while self.ms < end:
            self.ms += 100
            while self.module.watch():
                asked.append((self.ms / 1000, self.first()))
        return asked

    # What the measurement sees of its board.

    def now(self):
        return int(self.ms) - 5000 & 0x3FFFFFFF

    def clock_ms(self):
        return int(self.ms - self._zero_ms)

    def wait(self, ms):
        self.ms += ms

    def recall(self):
        return self._memory

    def remember(self, data):
        self._memory = data
