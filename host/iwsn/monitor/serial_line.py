"""One port, read in the background, that opens itself again after a pulled cable."""

import contextlib
import logging
import math
import queue
import threading

from iwsn.boards.replug import Whereabouts, identity_in
from iwsn.boards.streams import is_remote, open_stream
from iwsn.store.clock import monotonic
from iwsn_node.lines import MAX_LINE

# A port, its lines or None if it is lost, and when they came by the monotonic clock.
ReceivedLines = tuple[str, list[bytes] | None, float]

_REOPEN_S = 0.5
# A reading is dated by when its line came, so a line that may have waited is dropped. Nothing
# confirms it, and its sensor sends it again with its true age. Lines may have waited if the port
# was not read for so long, as when a laptop is suspended.
_STALL_S = 1.0
# A gateway answers its host each second. Through a network, so long a silence may be a hold-up.
_NETWORK_STALL_S = 2.0
# What had waited has been read by this long after the stall.
_DRAINED_S = 0.3

_log = logging.getLogger(__name__)


class SerialLine:
    """A thread that puts a port's lines into `arrivals`, and the means to write to that port."""

    def __init__(self, port: str, arrivals: queue.Queue[ReceivedLines]) -> None:
        self.port, self._arrivals = port, arrivals
        self._stream = open_stream(port)
        self._whereabouts = Whereabouts(port)
        self._closing = threading.Event()
        self._writing = threading.Lock()
        self._is_open = True
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def device(self) -> str:
        """The port's present name, which is another if the board has come back elsewhere."""
        return self._whereabouts.device

    def send(self, lines: list[bytes]) -> None:
        """Lines that cannot be written are dropped. The protocol repeats whatever matters."""
        with self._writing, contextlib.suppress(OSError):
            if self._is_open:
                self._stream.write(b"".join(line + b"\n" for line in lines))

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _run(self) -> None:
        while self._is_open:
            try:
                self._read()
            except OSError as error:
                _log.debug("%s is lost: %s", self.port, error)
            with self._writing:
                self._is_open = False
            self._whereabouts.lost()
            self._stream.close()
            self._put(None, monotonic())
            self._reopen()

    def _reopen(self) -> None:
        while not self._closing.wait(_REOPEN_S):
            if stream := self._whereabouts.reopen():
                _log.debug("%s is open again, as %s", self.port, self.device)
                self._stream, self._is_open = stream, True
                return

    def _read(self) -> None:
        partial, stale_until = b"", -math.inf
        looked = heard = monotonic()
        longest_silence = _NETWORK_STALL_S if is_remote(self.port) else math.inf
        while not self._closing.is_set():
            data, now = self._stream.read(), monotonic()
            if now - looked > _STALL_S or (data and now - heard > longest_silence):
                stale_until = now + _DRAINED_S
            looked, heard = now, now if data else heard
            *lines, partial = (partial[-MAX_LINE:] + data).split(b"\n")
            identities = {line: found for line in lines if (found := identity_in(line))}
            for identity in identities.values():
                self._whereabouts.identity = identity
            # What a board says of itself has no date.
            if fresh := (list(identities) if now < stale_until else lines):
                self._put(fresh, now)

    def _put(self, lines: list[bytes] | None, arrived: float) -> None:
        # The queue is bounded. While the outputs are stuck, readings wait in their sensors.
        while not self._closing.is_set():
            with contextlib.suppress(queue.Full):
                return self._arrivals.put((self.port, lines, arrived), timeout=_REOPEN_S)
