"""Events for whoever started the monitor: as JSON Lines for a program, or in words."""

import json
from collections.abc import Callable, Sequence
from typing import TextIO

from iwsn.network.events import Event, NewPlan, Port, StoreState, to_plain
from iwsn.network.store.subscription import CALLER
from iwsn.outputs.feed import Output


class JsonLines(Output):
    name = CALLER

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, events: Sequence[Event]) -> None:
        self._stream.write("".join(json.dumps(to_plain(event)) + "\n" for event in events))
        self._stream.flush()


class Notices(Output):
    """Says what a person should know of the store, the plan and, if asked, the ports."""

    def __init__(self, say: Callable[[str], None], *, ports: bool) -> None:
        self._say, self._ports = say, ports

    def write(self, events: Sequence[Event]) -> None:
        for event in events:
            match event:
                case StoreState(error=None):
                    self._say("The store works again, and readings are confirmed.")
                case StoreState():
                    self._say(f"{event.error} Until then, readings wait in their sensors.")
                case NewPlan(error=None):
                    self._say("The plan has changed. The monitor follows the new one.")
                case NewPlan():
                    self._say(f"{event.error} Until then, the monitor keeps the plan that it has.")
                case Port(connected=True) if self._ports:
                    self._say(f"{event.port}: {event.node} is there.")
                case Port() if self._ports:
                    self._say(f"{event.port} is gone. Waiting for it.")
