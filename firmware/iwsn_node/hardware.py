"""What the driver needs of a board. Only type checkers import this file, and it is never flashed.

`esp.py` is the ESP32's side of it, and the simulator has the other.
"""

from collections.abc import Iterator
from typing import Any, Protocol

from iwsn_node.radio import Radio


class Console(Protocol):
    """The serial port."""

    def ready(self) -> bool:
        """Whether a byte is waiting."""

    def read(self, count: int) -> bytes:
        """Exactly so many bytes. It blocks until they have come."""

    def write_line(self, line: bytes) -> None: ...


class Files(Protocol):
    """littlefs, where each change is atomic across a power cut. Any failure is an OSError."""

    def read(self, path: str, offset: int = 0, size: int = -1) -> bytes: ...

    def write(self, path: str, data: bytes, append: bool = False) -> None: ...

    def size(self, path: str) -> int:
        """In bytes, or -1 if there is no such file."""

    def names(self, folder: str) -> list[str]:
        """Sorted. A folder that is not there is empty."""

    def each_name(self, folder: str) -> Iterator[str]:
        """The same names in no order, each read from the flash only when it is asked for."""

    def load(self, module: str) -> Any:
        """Import a module of this package."""

    def make_folder(self, path: str) -> None:
        """Its parent must be there. It may be there already."""

    def rename(self, old: str, new: str) -> None: ...

    def remove(self, path: str) -> None:
        """A file, or an empty folder."""

    def free(self) -> int:
        """Bytes."""


class Cipher(Protocol):
    def encrypt(self, blocks: bytes) -> bytes: ...


class Service(Protocol):
    """A module's `Service(node, now)`, which a node loads when the host first asks for it."""

    def handle(self, data: bytes, now: int) -> bytes:
        """Obey a request, which may be a repeat, and return the answer."""

    def tick(self, now: int) -> int:
        """The ms until it next has work; or -1, to be unloaded."""


class Attendant(Protocol):
    """A module's `Attendant(sensor)`, for an instrument that needs more than a call of read()."""

    KEPT: str
    is_ready: bool  # to be read
    has_news: bool  # The reading that is due must not wait for others.

    def attend(self, now: int) -> int:
        """Called in every turn. Returns the ms until it next has work."""

    def after_reading(self) -> None: ...

    def before_sleep(self, ms: int, now: int) -> int:
        """Returns for how long the board may sleep, which is 0 if it must stay awake."""


class Hardware(Protocol):
    mac: bytes
    reset_cause: int  # as machine.reset_cause() gives it

    @property
    def console(self) -> Console: ...

    @property
    def files(self) -> Files: ...

    def now(self) -> int:
        """Milliseconds that wrap at 30 bits. They start again after any reset or deep sleep."""

    def clock_ms(self) -> int:
        """Milliseconds that go on through sleep, and through every reset but a loss of power."""

    def entropy(self) -> bytes: ...

    def aes(self, key: bytes) -> Cipher:
        """AES in ECB mode."""

    def make_radio(self, config: dict[str, Any]) -> Radio: ...

    def measure(self) -> object:
        """Call the user's read(), however long that takes."""

    def reset_in(self, ms: int) -> None:
        """Have hardware timer 0 reset the board after so long. 0 calls that off."""

    def read_py(self) -> Any:
        """The module that has read()."""

    def hold_pin(self, pin: int, level: bool) -> None:
        """Drive a pin, and keep it so through light sleep."""

    def microvolts(self, pin: int) -> int: ...

    def drive_pin(self, pin: int, level: bool | None) -> None:
        """With None, it floats."""

    def feed_watchdog(self) -> None: ...

    def collect(self) -> int:
        """Collect garbage, and return the free bytes of the Python heap as it now stands."""

    def recall(self) -> bytes:
        """RTC memory, which lasts as `clock_ms` does."""

    def remember(self, data: bytes) -> None:
        """At most 2,048 bytes."""
