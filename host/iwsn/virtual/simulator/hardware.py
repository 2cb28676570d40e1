"""An ESP32 in virtual time, as `iwsn_node.hardware.Hardware` describes it."""

import random
from collections.abc import Callable
from typing import Any

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from iwsn.virtual.simulator.console import SimulatedConsole
from iwsn.virtual.simulator.flash import SimulatedFiles
from iwsn.virtual.simulator.measurement import SimulatedMeasurement
from iwsn.virtual.simulator.processor import Hang, Processor
from iwsn.virtual.simulator.radio import SimulatedRadio
from iwsn_node.driver import WATCHDOG_MS
from iwsn_node.timing import TICKS_MASK

POWER_ON, HARD_RESET, WATCHDOG_RESET, DEEP_SLEEP_RESET = 1, 2, 3, 4
_CRYSTAL_ERROR = 10e-6
_RTC_BYTES = 2048
# Every board's ticks wrap within ten minutes of a boot, and not after 12 days.
_WRAP_WITHIN_MS = 600_000


class SimulatedAes:
    """The chip's AES, which takes simulated time."""

    def __init__(self, processor: Processor, key: bytes) -> None:
        self._processor = processor
        self._encrypt = Cipher(algorithms.AES(bytes(key)), modes.ECB()).encryptor().update

    def encrypt(self, blocks: bytes) -> bytes:
        if len(blocks) % 16:
            raise ValueError("blksize % 16")
        self._processor.work(self._processor.costs.aes)
        return self._encrypt(blocks)


class SimulatedHardware:
    """All that the firmware can touch of one simulated board."""

    def __init__(
        self,
        processor: Processor,
        console: SimulatedConsole,
        files: SimulatedFiles,
        radio: SimulatedRadio,
        read: Callable[[], object],
        measurement: SimulatedMeasurement,
        rng: random.Random,
    ) -> None:
        self.console = console
        self.files = files
        self.mac = rng.randbytes(6)
        self.reset_cause = POWER_ON
        self.adc_microvolts = 1_800_000  # on every pin
        self.driven: dict[int, bool | None] = {}  # the level of each pin that has been driven
        self.watchdog_at = 0.0
        self.timer: Callable[[], None] | None = None  # what main.py has set to run now and then
        self.rate = 1 + rng.uniform(-_CRYSTAL_ERROR, _CRYSTAL_ERROR)  # of its clocks, awake
        self._processor = processor
        self._radio = radio
        self._read, self._measurement = read, measurement
        self._random = rng
        self._ticks_offset = self._clock_offset = 0.0
        self._memory = b""

    def reset(self, cause: int) -> None:
        self.reset_cause, self.timer = cause, None
        own_ms = self._processor.ms * self.rate
        self._ticks_offset = TICKS_MASK - self._random.randrange(_WRAP_WITHIN_MS) - own_ms
        if cause == POWER_ON:
            self._clock_offset, self._memory = -own_ms, b""
        self.console.reset()

    def sleep(self, own_ms: float, true_ms: float) -> None:
        """Let the clocks count a sleep as they believe it to be. The watchdog waits."""
        error = own_ms - true_ms * self.rate
        self._ticks_offset += error
        self._clock_offset += error
        self.watchdog_at += true_ms

    def jump(self, ms: float) -> None:
        """Put the clocks forward, as if so much time had passed with nothing in it."""
        self._ticks_offset += ms
        self._clock_offset += ms

    def now(self) -> int:
        return int(self._processor.ms * self.rate + self._ticks_offset) & TICKS_MASK

    def clock_ms(self) -> int:
        return int(self._processor.ms * self.rate + self._clock_offset)

    def entropy(self) -> bytes:
        return self._random.randbytes(16)

    def aes(self, key: bytes) -> SimulatedAes:
        self._processor.work(self._processor.costs.aes)
        return SimulatedAes(self._processor, key)

    def make_radio(self, config: dict[str, Any]) -> SimulatedRadio:
        self._radio.configure(config, self.mac)
        return self._radio

    def measure(self) -> object:
        self._processor.work(self._processor.costs.reading)
        return self._read()

    def reset_in(self, ms: int) -> None:
        """A simulated read() cannot feed the watchdog, which therefore always comes first."""

    def read_py(self) -> Any:
        return self._measurement.module(self)

    def hold_pin(self, pin: int, level: bool) -> None:
        self._measurement.pins.drive(pin, level, hold=1)

    def microvolts(self, pin: int) -> int:
        return self.adc_microvolts

    def drive_pin(self, pin: int, level: bool | None) -> None:
        self.driven[pin] = level

    def feed_watchdog(self) -> None:
        self.wait(0)
        self.watchdog_at = self._processor.ms + WATCHDOG_MS

    def wait(self, ms: float) -> None:
        """Block in the middle of a turn, unless the watchdog ends it."""
        self._processor.ms += ms
        if self._processor.ms >= self.watchdog_at:
            raise Hang

    def collect(self) -> int:
        self._processor.collect()
        return self._processor.costs.free_bytes

    def recall(self) -> bytes:
        return self._memory

    def remember(self, data: bytes) -> None:
        if len(data) > _RTC_BYTES:
            raise ValueError("buffer too long")
        self._memory = bytes(data)
