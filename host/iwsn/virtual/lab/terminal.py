"""Making the console of one run of MicroPython for Unix read like an ESP32's."""

import re
from collections.abc import Callable

_RAW_BANNER = b"raw REPL; CTRL-B to exit\r\n"
_FRIENDLY_BANNER = b"for more information.\r\n"
# mpremote's mount sends this before its binary traffic, which must pass unchanged.
_MOUNT_ESCAPE = b"\x18"
_CTRL_C = b"\x03"


class Terminal:
    """Stands between a board's serial port and its MicroPython process.

    With `raw`, it ends up in the raw REPL, as an ESP32 does after a soft reset from there.

    While boot.py and main.py run, each Ctrl-C is a call of `interrupt`. Before them, and from their
    end until the prompt, what is typed is kept back: there a Ctrl-C would kill the process.
    """

    def __init__(
        self,
        to_host: Callable[[bytes], None],
        to_program: Callable[[bytes], None],
        interrupt: Callable[[], None],
        *,
        raw: bool,
    ) -> None:
        self._to_host, self._to_program, self._interrupt = to_host, to_program, interrupt
        self.raw = False
        self._in_scripts = self._at_repl = self._binary = False
        self._typed_ahead = self._recent_output = b""
        # The process starts at the friendly REPL. What it prints on its way from there is held.
        self._held = b"" if raw else None

    def scripts_began(self) -> None:
        self._in_scripts = True
        self.typed(b"")

    def scripts_ended(self) -> None:
        self._in_scripts = False

    def typed(self, data: bytes) -> None:
        self._typed_ahead += data
        if self._held is not None or not (self._in_scripts or self._at_repl):
            return
        data, self._typed_ahead = self._typed_ahead, b""
        first, *after_ctrl_c = [data] if self._at_repl else data.split(_CTRL_C)
        self._to_program(first)
        for piece in after_ctrl_c:
            self._interrupt()
            self._to_program(piece)

    def printed(self, data: bytes) -> None:
        if self._held is not None:
            before, self._held = self._held, self._held + data
            if _FRIENDLY_BANNER in self._held and _FRIENDLY_BANNER not in before:
                self._to_program(b"\x01")
            if _RAW_BANNER not in self._held:
                return
            data = re.sub(rb"MicroPython [^\n]*\n.*?(?=raw REPL)", b"", self._held, flags=re.S)
            self._held = None
        recent = self._recent_output + data
        raw_at = recent.rfind(_RAW_BANNER)
        friendly_at = recent.rfind(_FRIENDLY_BANNER)
        self.raw = self.raw if raw_at == friendly_at else raw_at > friendly_at
        if not self._at_repl and max(raw_at, friendly_at) >= 0:
            self._at_repl = True
            self.typed(b"")
        self._binary |= _MOUNT_ESCAPE in data
        if not self._binary:  # An ESP32 prints a newline as CR LF.
            split_pair = self._recent_output.endswith(b"\r") and data.startswith(b"\n")
            data = re.sub(rb"(?<!\r)\n", b"\r\n", data)[split_pair:]
        self._recent_output = recent[-len(_RAW_BANNER) :]
        self._to_host(data)
