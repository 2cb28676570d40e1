"""A board's raw REPL, through mpremote, with a deadline on every wait."""

import ast
import contextlib
import struct
import time
from collections.abc import Iterator
from typing import Any

from mpremote.transport import TransportError, TransportExecError
from mpremote.transport_serial import SerialTransport

from iwsn.errors import IwsnError

_HANDSHAKES = 4
_HANDSHAKE_S = 1.5
_ANSWER_S = 10
_PROMPT = b">>> "
# What a node prints at Ctrl-C. It then saves its readings, which a further one would break off.
_STOPPING = b"for the REPL"
_BANNER = b"raw REPL; CTRL-B to exit\r\n"
# What a ROM prints, again and again, when flash holds nothing that it can boot.
_BLANK = (b"invalid header", b"waiting for download")
_CORRUPT = b"filesystem appears to be corrupted"


class NoReplError(IwsnError):
    """Nothing on the port answered as MicroPython does."""

    def __init__(self, port: str, heard: bytes) -> None:
        self.blank = any(sign in heard for sign in _BLANK)
        self.corrupt_filesystem = _CORRUPT in heard
        symptom = "sends no MicroPython prompt" if heard else "is silent"
        super().__init__(
            f"{port} {symptom}. "
            "Check that it is an ESP32 on a data cable, and press its reset button."
        )


class Repl(SerialTransport):  # type: ignore[misc]
    """mpremote's transport, made to raise when it would hang or print."""

    heard = b""

    @property
    def showed_itself(self) -> bool:
        """Whether what it has printed rules out that it is asleep."""
        return any(sign in self.heard for sign in (_PROMPT, _CORRUPT, *_BLANK))

    def read_until(
        self,
        min_num_bytes: int,
        ending: bytes,
        timeout: float | None = None,
        data_consumer: Any = None,
        timeout_overall: float | None = None,
    ) -> bytes:
        """mpremote's own ignores its deadline while bytes keep coming, as from a boot loop."""
        data = bytearray()
        deadline = time.monotonic() + (timeout_overall or _ANSWER_S)
        while not data.endswith(ending):
            data += self.serial.read(1)
            if time.monotonic() > deadline or (not self.in_raw_repl and data.endswith(_BLANK)):
                self.heard = (self.heard + data)[-4096:]
                raise TransportError("no answer")
        return bytes(data)

    def knock(self, seconds: float) -> None:
        """Type Ctrl-C so often that it falls into a short wake, until there is a prompt."""
        deadline = time.monotonic() + seconds
        while not self.showed_itself and time.monotonic() < deadline:
            if _STOPPING not in self.heard:
                self.serial.write(b"\r\x03\r\x02")  # Ctrl-B gets a prompt from the raw REPL too.
            self.heard = self.heard[-4096:] + self.serial.read(4096)

    def interrupt(self) -> None:
        """Stop whatever runs, and enter the raw REPL. A booting board can miss the first tries."""
        for _ in range(_HANDSHAKES):
            with contextlib.suppress(TransportError):
                self.serial.write(b"\x03")
                self.enter_raw_repl(soft_reset=False, timeout_overall=_HANDSHAKE_S)
                # Earlier tries may each be answered now. Let that pass, and get one clean prompt.
                quiet_by = time.monotonic() + _HANDSHAKE_S
                while self.serial.read(4096) and time.monotonic() < quiet_by:
                    pass
                self.serial.write(b"\x01")
                self.read_until(1, _BANNER, timeout_overall=_HANDSHAKE_S)
                # mpremote's reads of a few bytes rely on this being longer than any pause.
                self.serial.timeout = _ANSWER_S
                return
            if any(sign in self.heard for sign in _BLANK):
                break
        raise NoReplError(self.device_name, self.heard)

    def soft_reset(self) -> None:
        """Free the memory of what was running. From the raw REPL, main.py is not run again."""
        self.read_until(1, b">")
        self.serial.write(b"\x04")
        self.read_until(1, b"soft reboot\r\n")
        self.read_until(1, _BANNER)

    def value(self, expression: str) -> Any:
        return ast.literal_eval(self.exec(f"print(repr({expression}))").decode().strip())


@contextlib.contextmanager
def explained(port: str) -> Iterator[None]:
    """Turn what mpremote and pyserial raise into a message."""
    try:
        yield
    except TransportExecError as error:
        last = error.error_output.strip().splitlines()[-1]
        full = last.endswith(("28", "ENOSPC"))
        advice = "Delete files from it with mpremote" if full else "Reset it and run this again"
        raise IwsnError(
            f"{port}: the board {'is full' if full else f'raised {last}'}. {advice}."
        ) from error
    except (TransportError, OSError, ValueError, SyntaxError, struct.error) as error:
        raise IwsnError(
            f"{port}: the board stopped answering ({error}). Check the cable and run this again: "
            "the board holds the old node or the new one, whole."
        ) from error
