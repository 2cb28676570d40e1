"""Runs on MicroPython, for derive_costs.py: gives the real driver what a simulated board gave it.

Its arguments are a tape, a folder with the board's files, and the yardstick's file. The tape's
first line is for the boot and each further one for a turn: what the hardware's calls returned, by
name, the last first. Times are printed in yardsticks, measured just afterwards, so that neither the
speed of this computer nor its load counts.
"""

import gc
import sys
import time

import cryptolib
import vfs

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from yardstick import quickest, yardstick

BATCH = 50


class Replay:
    """The hardware, its console and its radio. Its methods cost about what the ESP32's own do."""

    errors = 0
    broken = True
    reset_cause = 1

    def __init__(self, mac: bytes, files: object) -> None:
        self.mac = mac
        self.files = files
        self.console = self
        self.tape: dict[str, list[Any]] = {}
        self.outputs = 0
        self._now = self._clock = 0

    def _next(self, call: str, otherwise: object) -> "Any":
        results = self.tape.get(call)
        return results.pop() if results else otherwise

    def now(self) -> int:
        results = self.tape.get("now")
        if results:
            self._now = results.pop()
        return self._now

    def clock_ms(self) -> int:
        self._clock = self._next("clock_ms", self._clock)
        return self._clock

    def entropy(self) -> bytes:
        return self._next("entropy", bytes(16))

    def measure(self) -> object:
        return self._next("measure", 0)

    def microvolts(self, pin: int) -> int:
        return self._next("microvolts", 0)

    def collect(self) -> int:
        return self._next("collect", 0)

    def recall(self) -> bytes:
        return self._next("recall", b"")

    def aes(self, key: bytes) -> object:
        return cryptolib.aes(key, 1)

    def make_radio(self, config: object) -> "Replay":
        return self

    def start(self) -> None:
        self.broken = False

    def stop(self) -> None:
        self.broken = True

    def receive(self) -> object:
        return self._next("receive", None)

    def send(self, address: int, handle: object, frame: bytes) -> None:
        self.outputs += 1

    def is_sending(self) -> bool:
        return False

    def ready(self) -> bool:
        results = self.tape.get("ready")
        return results.pop() if results else False

    def read(self, count: int) -> bytes:
        results = self.tape.get("read")
        return results.pop() if results else bytes(count)

    def write_line(self, line: bytes) -> None:
        self.outputs += 1

    def feed_watchdog(self) -> None:
        pass

    def remember(self, data: bytes) -> None:
        pass


def in_yardsticks(action: "Callable[[], object]") -> float:
    gc.collect()
    return quickest(action) / quickest(yardstick)


def time_xbee(size: int) -> None:
    sys.path.append("/")
    xbee_frames = __import__("xbee_frames")
    data, parser = bytes(range(size)), xbee_frames.Parser()
    print("xbee", size, in_yardsticks(lambda: parser.feed(xbee_frames.transmit(1, 2, data))) / 2)


def time_turns(driver: "Any", hardware: Replay, batch: "list[Any]") -> None:
    """In one go, since a computer is much slower just after a collection or a system call."""
    times, outputs = [0] * len(batch), [0] * len(batch)
    gc.collect()
    before = gc.mem_alloc()
    for index, calls in enumerate(batch):
        hardware.tape, hardware.outputs = calls, 0
        started = time.ticks_us()
        driver.turn()
        times[index] = time.ticks_diff(time.ticks_us(), started)
        outputs[index] = hardware.outputs
    garbage = gc.mem_alloc() - before
    unit = quickest(yardstick)
    print("garbage", garbage)
    for index, took in enumerate(times):
        print("turn", took / unit, outputs[index])


def main(tape: "Any", root: str) -> None:
    vfs.umount("/")
    vfs.mount(vfs.VfsPosix(root), "/")  # type: ignore[attr-defined]  # No ESP32 has it.
    mac, arguments, calls = eval(tape.readline())
    sys.path.insert(0, arguments[0])
    from iwsn_node.booting import boot
    from iwsn_node.files import Files

    hardware: Any = Replay(mac, Files())
    hardware.tape = calls
    driver = boot(hardware, *arguments)
    while batch := [eval(line) for line in [tape.readline() for _ in range(BATCH)] if line]:
        time_turns(driver, hardware, batch)
    for _ in range(9):
        print("collection", in_yardsticks(gc.collect))
    gc.collect()
    print("free", gc.mem_free())
    time_xbee(30)
    time_xbee(90)


if __name__ == "__main__":
    # The yardstick was calibrated among these globals. Imported, it would run half as fast again.
    with open(sys.argv[3]) as file:
        exec(file.read(), globals())
    with open(sys.argv[1]) as file:
        main(file, sys.argv[2])
