"""One board: it boots the firmware's driver, gives it turns, and does the waiting between them."""

import math
import random
from collections.abc import Callable, Mapping
from typing import NamedTuple

from iwsn.parts.assumed import TO_MAIN_PY_MS
from iwsn.release.build import firmware_file
from iwsn.virtual.simulator.agenda import Agenda
from iwsn.virtual.simulator.channel import Channel
from iwsn.virtual.simulator.console import SimulatedConsole
from iwsn.virtual.simulator.flash import SimulatedFiles
from iwsn.virtual.simulator.hardware import (
    DEEP_SLEEP_RESET,
    HARD_RESET,
    POWER_ON,
    WATCHDOG_RESET,
    SimulatedHardware,
)
from iwsn.virtual.simulator.main_py import boot
from iwsn.virtual.simulator.measurement import SimulatedMeasurement
from iwsn.virtual.simulator.meter import Meter
from iwsn.virtual.simulator.processor import Halt, Hang, PowerCut, Processor, Reset, costs_of
from iwsn.virtual.simulator.radio import SimulatedRadio
from iwsn_node.driver import DEEP, DOZE, RESET, WATCH, WATCHDOG_MS, Driver
from iwsn_node.node import Node
from iwsn_node.startup import BOOTS_FILE
from iwsn_node.update import FOLDERS, POINTER_FILE

# The imports are assumed to take the processor as long again. Their reads of flash come on top.
_START_UP_MS = 2 * TO_MAIN_PY_MS
# poll() looks at its streams once in each tick of FreeRTOS.
_TICK_MS = 10.0
_WATCH_MS = 1.0
# Assumed: into light sleep and out again.
_LIGHT_WAKE_MS = 1.0
_PIN_WAKE_MS = 0.01


class _Sleep(NamedTuple):
    """A sleep that a board is in."""

    began_ms: float
    own_ms: float  # by the board's clock
    true_ms: float
    deep: bool


def flashed(release: Mapping[str, bytes]) -> dict[str, bytes]:
    """A board's files, as `iwsn flash` leaves them."""
    contents = {f"{FOLDERS[0]}/{name}": data for name, data in release.items()}
    return contents | {
        POINTER_FILE: FOLDERS[0].encode(),
        BOOTS_FILE: b"0",
        "/main.py": firmware_file("main.py"),
    }


class SimulatedBoard:
    """A board that has been flashed with `release`, and is still switched off."""

    def __init__(
        self,
        name: str,
        role: str,
        release: Mapping[str, bytes],
        agenda: Agenda,
        channel: Channel,
        rng: random.Random,
        flash_mb: int = 4,
    ) -> None:
        self.name = name
        self.driver: Driver | None = None  # while the program runs
        self.powered = False
        # Without a shipped measurement it counts up from 0 after each power-on, so that a
        # reading's value must equal its seq.
        self.read: Callable[[], object] = lambda: self.hardware.read_py().read()
        self.measurement = SimulatedMeasurement(
            name, self._now_s, self._read_py, lambda: self.readings_taken - 1
        )
        self.pins = self.measurement.pins
        self.pins.on_change = self._wait_for_pin
        self.read_ms = 0.0
        self.readings_taken = 0
        # Whether an exception leaves the board at its REPL. Otherwise it ends the simulation.
        self.may_crash = False
        self.crashes: list[Exception] = []
        self.boots = 0  # without the wakes from deep sleep
        self.wakes = 0
        self.awake = Meter(agenda)
        self.sleep_error = 0.0  # of its clock, which is fast if this is positive
        self.processor = Processor(costs_of(role))
        self.radio = SimulatedRadio(name, channel, agenda, self.processor, self._notice)
        self.console = SimulatedConsole(self.processor, self._block)
        self._agenda = agenda
        self._random = rng
        self._flash_mb = flash_mb
        self._due = math.inf
        self._tick_phase = rng.uniform(0, _TICK_MS)
        self._looks_every_ms = 0.0  # or 0, if neither a frame nor a byte would be noticed
        self._life = 0  # counts the ends of the program
        self._asleep: _Sleep | None = None
        self.replace(release)

    @property
    def node(self) -> Node | None:
        return self.driver.node if self.driver else None

    def replace(self, release: Mapping[str, bytes]) -> None:
        """Put a freshly flashed board in this one's place."""
        self.power_off()
        self.files = SimulatedFiles(self.processor, flashed(release), self._flash_mb)
        self.hardware = SimulatedHardware(
            self.processor,
            self.console,
            self.files,
            self.radio,
            self._measure,
            self.measurement,
            self._random,
        )

    def power_on(self) -> None:
        self.readings_taken = 0
        self._reset(POWER_ON)

    def power_off(self) -> None:
        self._stop_program()
        self.radio.lose_power()
        self.awake.stop(self._agenda.ms)
        self.powered = False

    def hang(self) -> None:
        """Stop the program until the watchdog fires. The radio goes on acknowledging."""
        self._stop_program()
        self._later(self.hardware.watchdog_at, self._reset, WATCHDOG_RESET)

    def type(self, data: bytes) -> None:
        """Write to its serial port."""
        if self.driver:
            self.console.type(data, self._agenda.ms)
            self._notice(self.console.ready_at())

    def _measure(self) -> object:
        self.hardware.wait(self.read_ms)
        self.readings_taken += 1
        return self.read()

    def _now_s(self) -> float:
        return max(self._agenda.ms, self.processor.ms) / 1000

    def _read_py(self) -> bytes:
        assert self.node
        return self.files.contents.get(f"{self.node.board.folder}/read.py", b"")

    def _stop_program(self) -> None:
        self.driver = self._asleep = None
        self.measurement.forget()
        self._life += 1
        self._due, self._looks_every_ms = math.inf, 0.0

    def _later(self, ms: float, action: Callable[..., None], *arguments: object) -> None:
        """Unless the program has ended in some other way by then."""
        life = self._life
        self._agenda.at(
            max(ms, self._agenda.ms), lambda: action(*arguments) if life == self._life else None
        )

    def _reset(self, cause: int) -> None:
        self.power_off()
        self.powered = True
        if cause != DEEP_SLEEP_RESET:
            self.boots += 1
        self.awake.start(self._agenda.ms)
        processor = self.processor
        processor.ms = self._agenda.ms
        self.hardware.reset(cause)
        self.pins.release(deep_sleep=cause == DEEP_SLEEP_RESET)
        processor.ms += _START_UP_MS
        self.hardware.watchdog_at = processor.ms + WATCHDOG_MS
        try:
            self.driver = boot(self.hardware)
        except (Exception, Halt) as cause_of_end:
            self._end(cause_of_end)
        else:
            self._turn_at(processor.ms)

    def _end(self, cause: BaseException) -> None:
        if isinstance(cause, PowerCut):
            self.power_off()
            return
        if isinstance(cause, Reset):
            self._stop_program()
            self._later(self.processor.ms, self._reset, HARD_RESET)
            return
        if isinstance(cause, Exception):
            if not self.may_crash:
                cause.add_note(f"in {self.name}'s firmware, at {self._agenda.ms / 1000:.3f} s")
                raise cause
            self.crashes.append(cause)
        self.hang()

    def _turn_at(self, ms: float) -> None:
        self._due = ms
        self._agenda.at(ms, self._turn)

    def _turn(self) -> None:
        driver, processor = self.driver, self.processor
        if self._due != self._agenda.ms or not driver:
            return  # Something has brought this turn forward.
        processor.ms = self._due
        self._due, self._looks_every_ms = math.inf, 0.0
        if processor.ms >= self.hardware.watchdog_at:
            self.hang()
            return
        processor.work(processor.costs.turn)
        try:
            if self.hardware.timer:
                self.hardware.timer()
            wait = driver.turn()
        except (Exception, Halt) as cause:
            if driver is self.driver:
                self._end(cause)
        else:
            if driver.rest == DOZE:
                # Turns that spin on a pending send are left out, but for one after a long turn,
                # when something may have fallen due.
                spins = processor.ms - self._agenda.ms > _TICK_MS and self.radio.is_sending()
                self._wait(0 if spins else wait, _TICK_MS)
            elif driver.rest == WATCH:
                self._wait(wait, _WATCH_MS)
            elif driver.rest == RESET:
                self._later(processor.ms, self._reset, HARD_RESET)
            else:
                self._later(processor.ms, self._sleep, wait, driver.rest == DEEP)

    def _sleep(self, ms: int, deep: bool) -> None:
        now = self._agenda.ms
        true_ms = ms / (1 + self.sleep_error)
        self.radio.lose_power()
        self.awake.stop(now)
        if deep:
            self._stop_program()
        self._asleep = sleep = _Sleep(now, ms, true_ms, deep)
        self._later(now + true_ms, self._wake, sleep, False)
        self._wait_for_pin()

    def _wait_for_pin(self) -> None:
        if self._asleep and (at := self.pins.wake_time()) < math.inf:
            self._later(1000 * at + _PIN_WAKE_MS, self._wake, self._asleep, True)

    def _wake(self, sleep: _Sleep, by_pin: bool) -> None:
        if sleep is not self._asleep or (by_pin and self.pins.wake_time() > self._now_s()):
            return  # It is awake already, or its instrument has been set anew.
        share = (self._agenda.ms - sleep.began_ms) / sleep.true_ms if by_pin else 1
        self.hardware.sleep(share * sleep.own_ms, share * sleep.true_ms)
        self.pins.wake(by_pin=by_pin)
        self._asleep = None
        self.wakes += 1
        if sleep.deep:
            self._reset(DEEP_SLEEP_RESET)
        else:
            self.awake.start(self._agenda.ms)
            self._turn_at(self._agenda.ms + _LIGHT_WAKE_MS)

    def _wait(self, ms: int, looks_every_ms: float) -> None:
        """Until the time is up, or a frame or a byte is noticed."""
        self._looks_every_ms = looks_every_ms
        due = self.processor.ms
        if ms and not self.radio.inbox:
            due += ms / self.hardware.rate
            byte_at = self.console.ready_at()
            if byte_at is not None and byte_at < due:
                due = byte_at
            due = self._next_look(min(due, self.hardware.watchdog_at))
        self._turn_at(due)

    def _next_look(self, ms: float) -> float:
        """A board looks as soon as its turn is over, and then at each tick."""
        if ms <= self.processor.ms:
            return self.processor.ms
        return ms + (self._tick_phase - ms) % self._looks_every_ms

    def _notice(self, ms: float | None = None) -> None:
        if not self._looks_every_ms:
            return
        ms = max(self._agenda.ms, ms or 0.0, self.processor.ms)
        due = ms if self.radio.is_sending() else self._next_look(ms)
        if due < self._due:
            self._turn_at(due)

    def _block(self) -> None:
        """The program is waiting for bytes that nobody has written yet."""
        life = self._life
        self.hardware.wait(_TICK_MS)
        self._agenda.run_until(self.processor.ms)
        if life != self._life:
            raise Hang
