"""Events for whoever started the monitor: as JSON Lines for a program, or in words."""

import errno
import json
import os
import threading
from collections.abc import Callable, Sequence

from iwsn.errors import IwsnError
from iwsn.events import Alarm, ClockState, Event, NewPlan, Port, StoreState, to_plain
from iwsn.monitor.delivery import Output
from iwsn.outputs.notify.messages import is_news, log_line
from iwsn.store.subscription import CALLER

_RETRY_S = 0.1


class JsonLines(Output):
    """Writes each event as a line of JSON to an open file, such as standard output."""

    name = CALLER

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._interrupted = threading.Event()

    def write(self, events: Sequence[Event]) -> None:
        data = "".join(json.dumps(to_plain(event)) + "\n" for event in events).encode()
        while data:
            try:
                data = data[os.write(self._descriptor, data) :]
            except OSError as error:
                # Half a line cannot be taken back, so wait here for room for the rest.
                if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EAGAIN):
                    raise
                if self._interrupted.wait(_RETRY_S):
                    raise IwsnError(f"cannot write the events ({error.strerror}).") from error

    def interrupt(self) -> None:
        self._interrupted.set()


class Notices(Output):
    """Says each alarm; and what a person should know of the monitor and, if asked, its ports."""

    def __init__(self, say: Callable[[str], None], *, ports: bool) -> None:
        self._say, self._ports = say, ports

    def write(self, events: Sequence[Event]) -> None:
        for event in events:
            match event:
                case Alarm() if is_news(event):
                    self._say(log_line(event))
                case StoreState(error=None):
                    self._say("The store works again, and readings are confirmed.")
                case StoreState():
                    self._say(f"{event.error} Meanwhile, readings wait in their sensors.")
                case ClockState(error=None):
                    self._say("The computer's clock is believed again, and dates the readings.")
                case ClockState():
                    self._say(
                        f"{event.error} Check it. Meanwhile, readings are stored as "
                        "time_estimated, and none is deleted."
                    )
                case NewPlan(error=None):
                    self._say("The plan has changed. The monitor follows the new one.")
                case NewPlan():
                    self._say(f"{event.error} Until then, the monitor keeps the plan that it has.")
                case Port(connected=True) if self._ports:
                    self._say(f"{event.port}: {event.node} is there.")
                case Port() if self._ports:
                    self._say(f"{event.port} is gone. Waiting for it.")
