"""Running the real main.py on simulated hardware, through stand-ins for what it imports."""

import builtins
import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from types import CodeType, SimpleNamespace

from iwsn.release.build import firmware_file
from iwsn.virtual.simulator.hardware import DEEP_SLEEP_RESET, SimulatedHardware
from iwsn.virtual.simulator.processor import Reset
from iwsn_node import booting
from iwsn_node.driver import Driver


@cache
def _code() -> CodeType:
    return compile(firmware_file("main.py"), "main.py", "exec")


def boot(hardware: SimulatedHardware) -> Driver:
    """The driver that main.py starts. It is this package's code, whatever is in its folder."""
    started: list[Driver] = []
    files = hardware.files

    @contextmanager
    def open_text(path: str, mode: str = "r") -> Iterator[io.StringIO]:
        text = io.StringIO(files.read(path).decode() if mode == "r" else "")
        yield text
        if mode != "r":
            files.write(path, text.getvalue().encode(), mode == "a")

    def run(folder: str) -> None:
        files.start(folder)
        started.append(booting.boot(hardware, folder))

    modules = {
        "gc": SimpleNamespace(collect=lambda: None, threshold=lambda amount: None),
        "os": SimpleNamespace(rename=files.rename),
        "sys": SimpleNamespace(path=[], modules={}),
        "time": SimpleNamespace(time_ns=lambda: 1_000_000 * hardware.clock_ms()),
        "machine": SimpleNamespace(
            DEEPSLEEP_RESET=DEEP_SLEEP_RESET,
            reset_cause=lambda: hardware.reset_cause,
            reset=_reset,
            RTC=lambda: SimpleNamespace(memory=hardware.remember),
            WDT=lambda timeout: hardware.feed_watchdog(),
            Timer=type("Timer", (_Timer,), {"hardware": hardware}),
        ),
        "iwsn_node.board": SimpleNamespace(run=run),
    }
    own = {"open": open_text, "__import__": lambda name, *_: modules[name]}
    exec(_code(), {"__builtins__": vars(builtins) | own})
    return started[0]


def _reset() -> None:
    raise Reset


class _Timer:
    """Its callback runs between the driver's turns."""

    PERIODIC = 1
    hardware: SimulatedHardware

    def __init__(self, number: int) -> None:
        pass

    def init(self, period: int, mode: int, callback: Callable[["_Timer"], None]) -> None:
        self.hardware.timer = partial(callback, self)

    def deinit(self) -> None:
        self.hardware.timer = None
