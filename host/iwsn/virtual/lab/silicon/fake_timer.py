"""`machine.Timer`. As on an ESP32, its callback runs between the main program's bytecodes."""

import _thread
import time

import bus
import micropython

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any


class Timer:
    ONE_SHOT, PERIODIC = 0, 1

    def __init__(self, id: int) -> None:
        self._run = 0

    def init(
        self, *, period: int, callback: "Callable[[Any], object]", mode: int = PERIODIC
    ) -> None:
        self.deinit()
        run = self._run

        def fire(_: object) -> None:
            # An ESP32's flash driver is not Python, so no callback can break into littlefs.
            if bus.facts.get("in_flash"):
                _thread.start_new_thread(wait, (1, False))
            elif run == self._run:
                callback(self)

        def wait(milliseconds: int, again: bool) -> None:
            while run == self._run:
                time.sleep_ms(milliseconds)
                try:  # noqa: SIM105
                    micropython.schedule(fire, None)
                except RuntimeError:
                    pass  # The queue is full, and the tick is lost.
                if not again:
                    return

        _thread.start_new_thread(wait, (period, mode == Timer.PERIODIC))

    def deinit(self) -> None:
        self._run += 1
