"""Running a shipped measurement in virtual time, through the lab's stand-ins for `machine`.

A user's own read.py is never run, since it could do anything to this computer.
"""

import binascii
import builtins
import errno
import io
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from types import CodeType, ModuleType, SimpleNamespace
from typing import Any, Protocol

from iwsn.release import shipped
from iwsn.release.measurement import Measurement
from iwsn.virtual.instruments.pins import Pins
from iwsn_node.hardware import Files
from iwsn_node.timing import TICKS_MASK, since

_SILICON = Path(__file__).parents[1] / "lab" / "silicon"
_POWER_ON, _WOKEN_BY_TIMER = 1, 4


class MeasuringBoard(Protocol):
    """What a measurement needs of a simulated board, besides its pins."""

    reset_cause: int

    @property
    def files(self) -> Files: ...

    def now(self) -> int: ...

    def clock_ms(self) -> int: ...

    def wait(self, ms: float) -> None: ...

    def recall(self) -> bytes: ...

    def remember(self, data: bytes) -> None: ...


@cache
def _code(source: bytes, name: str) -> CodeType:
    return compile(source, name, "exec")


@cache
def _stand_in(name: str) -> bytes:
    return (_SILICON / f"{name}.py").read_bytes()


def _run(source: bytes, name: str, modules: dict[str, Any], **more: object) -> Any:
    """A module that can import these others, and then is among them."""

    def load(wanted: str, *_: object) -> object:
        if callable(found := modules[wanted]):
            found = found()
        return found

    modules[name] = module = ModuleType(name)
    vars(module)["__builtins__"] = vars(builtins) | {"__import__": load, **more}
    exec(_code(source, name), vars(module))
    return module


def import_read_py(measurement: Measurement, board: MeasuringBoard, pins: Pins) -> Any:
    """The module, as it is after `import read` on a board that has just started."""
    assert not measurement.is_foreign
    bus = SimpleNamespace(
        facts={"adc_pins": [pins.chip.pinout.adc1, ()], "channel": 0, "earlier_ms": 0},
        ask=lambda kind, question: pins.answer(question),
        send=lambda kind, payload: pins.drive(*payload),
    )
    true_time = SimpleNamespace(time_ns=lambda: round(pins.clock() * 1e9))
    silicon = {"bus": bus, "errno": errno, "struct": struct, "time": true_time}
    fake_pins = _run(_stand_in("fake_pins"), "fake_pins", silicon)
    modules: dict[str, Any] = {
        "binascii": binascii,
        "struct": struct,
        "time": _time(board, bus.facts),
        "machine": _machine(board, fake_pins, _run(_stand_in("fake_buses"), "fake_buses", silicon)),
        "esp32": SimpleNamespace(wake_on_ext0=fake_pins.wake_on),
        "onewire": partial(_run, _stand_in("fake_onewire"), "fake_onewire", silicon),
    }
    if kind := measurement.kind:
        source, opener = shipped.module_source(kind), partial(_open, board.files)
        modules[shipped.MODULE] = partial(_run, source, shipped.MODULE, modules, open=opener)
    return _run(measurement.source, "read", modules)


def _time(board: MeasuringBoard, facts: dict[str, Any]) -> SimpleNamespace:
    return SimpleNamespace(
        sleep_ms=board.wait,
        ticks_ms=lambda: board.now() - facts["earlier_ms"] & TICKS_MASK,
        ticks_diff=since,
        time_ns=lambda: 1_000_000 * board.clock_ms(),
    )


def _machine(board: MeasuringBoard, fake_pins: Any, fake_buses: Any) -> SimpleNamespace:
    def memory(data: bytes | None = None) -> bytes:
        if data is not None:
            board.remember(data)
        return board.recall()

    return SimpleNamespace(
        Pin=fake_pins.Pin,
        ADC=fake_pins.ADC,
        SoftI2C=fake_buses.I2C,
        SoftSPI=fake_buses.SPI,
        UART=fake_buses.InstrumentUart,
        Counter=fake_buses.Counter,
        RTC=lambda: SimpleNamespace(memory=memory),
        PWRON_RESET=_POWER_ON,
        TIMER_WAKE=_WOKEN_BY_TIMER,
        reset_cause=lambda: board.reset_cause,
        wake_reason=fake_pins.wake_reason,
    )


@contextmanager
def _open(files: Files, path: str, mode: str) -> Iterator[io.BytesIO]:
    file = io.BytesIO(files.read(path) if mode == "rb" else b"")
    yield file
    if mode == "wb":
        files.write(path, file.getvalue())
