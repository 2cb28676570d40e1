"""What a running node says of itself on its serial port."""

import json
import time
from typing import Any

from iwsn.boards.ports import close_port, open_port
from iwsn_node.lines import MAX_LINE, make_line, parse_line

State = dict[str, Any]
# A sleeping sensor is awake for about twice as long.
_ASK_EVERY_S = 0.05


def parse_state(text: bytes) -> State | None:
    """A `state` line's content, with its id under "node" as in every event."""
    try:
        state = json.loads(text)
    except ValueError:
        return None
    required = ("id", "role", "network", "mac", "stamp")
    if not isinstance(state, dict) or not all(isinstance(state.get(key), str) for key in required):
        return None
    return {"node": state.pop("id"), **state}


def listen(serial: Any, seconds: float, *, ask: bool) -> tuple[State | None, bytes]:
    """The first state that a board prints within the time, and the end of all that it printed."""
    heard = b""
    asked = 0.0
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        if ask and time.monotonic() - asked > _ASK_EVERY_S:
            asked = time.monotonic()
            # The first newline ends whatever half line the board may be holding.
            serial.write(b"\n" + make_line(b"ask") + b"\n")
        heard = heard[-MAX_LINE:] + serial.read(serial.in_waiting or 1)
        for word, text in map(parse_line, heard.split(b"\n")):
            if word == b"state" and (state := parse_state(text)):
                return state, heard
    return None, heard


def identify(port: str, *, ask: bool) -> State | None:
    """The state of the node on a port. Without `ask`, nothing is written: nodes speak every 3 s."""
    transport = open_port(port)
    try:
        return listen(transport.serial, 1 if ask else 4.5, ask=ask)[0]
    except OSError:
        return None
    finally:
        close_port(transport)
