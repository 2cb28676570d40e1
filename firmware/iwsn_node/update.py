"""Taking in a new release, having it built in the other folder, and standing trial in it.

The host sends one bundle, which waits in a file so that a transfer can go on after any reset.
main.py ends a trial whatever this code does. This code ends one first, to lose no reading by it.
"""

from iwsn_node.layout import Layout
from iwsn_node.startup import TRIAL_FILE
from iwsn_node.timing import LONGEST_TRIAL_SLEEP_S, WRITING_MS, after, since

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

POINTER_FILE = "/iwsn.txt"
FAILED_FILE = "/iwsn-failed.txt"
# Once its release is built, all that is left in this file is its first four bytes.
BUNDLE_FILE = "/iwsn-bundle"
_BUILT_SIZE = 4
FOLDERS = ("/iwsn-a", "/iwsn-b")

# A main.py that takes a board back from a failed trial starts with this marker. The first such
# main.py had none, and is known by a line of its code.
MAIN_MARKER = b"# iwsn main.py: guards trials"
_UNMARKED_GUARD = b'TRIAL = "/iwsn-trial.txt"'
_MAIN_START_BYTES = 640

# A request is one of these verbs, a number of three bytes, and any data. LIST, PUT, WHY and
# FREE have answers of their own, and the others are answered with STATE.
LIST = 0  # Give four bytes of the digest of each of PAGE files, from this one on.
PUT = 1  # Take the bundle's data at this offset, and say how much has come.
WHY = 2  # Say what last went wrong, as text.
TELL = 3
BUILD = 4
TRY = 5  # Restart on trial, for so many seconds.
KEEP = 6  # Keep the release that has this stamp.
GO_BACK = 7
FREE = 8  # Say how many bytes of the flash are free. Earlier firmware answers with STATE.
PAGE = 10
# `bundle` is that file's first four bytes. A sleeper is heard every `contact_s`.
STATE = Layout("flags:H stamp:4s bundle:4s have:T taken:B contact_s:T")

# The states that docs/internals/firmware.md draws. The last three are flags of STATE as well.
IDLE = 0
RECEIVING = -1
BUILDING = 1
BUILT = 2
ON_TRIAL = 8
# STATE's other flags.
RESTARTING = 4
ROUTED = 16  # It has a route through a planned parent. A gateway has heard a child.
READ_FAILS = 32
UNSLEPT = 64  # A sleeper on trial has yet to show that it wakes.
XBEE = 128
GUARDED = 256  # Its main.py knows of trials.

# Each write erases a block, and the radio gets a pause after it.
_PIECE = 1024
_PAUSE_MS = 40
_TICK_MS = 200
_REMIND_MS = 12_000
# The service stays loaded for this long with no request. A head that has a release stays longer,
# because it is waiting for its turn.
_IDLE_MS = 15_000
_STAGED_MS = 120_000
# A node ends its own trial this long before main.py would.
GRACE_S = 10
_FIRST_TRIAL_READING_MS = 500
_LONGEST_WHY = 120


class Service:
    keeps_awake = True
    _steps: "Iterator[None] | None" = None
    _fault = ""
    _trial_ends_s = 0

    def __init__(self, node: "Any", now: int) -> None:
        self._node = node
        self._board = board = node.board
        self._files = files = board.hardware.files
        self._is_sensor = node.config["role"] == "sensor"
        self._contact_s = (node.period_ms * node.config.get("send_every", 0) + 999) // 1000
        self._buffer = bytearray()
        self._stored = max(0, files.size(BUNDLE_FILE))
        self._asked = self._step_due = self._reminder_due = now
        self.state = RECEIVING if self._stored else IDLE
        if self._stored == _BUILT_SIZE:
            self.state = BUILT
        if board.on_trial:
            trial = files.read(TRIAL_FILE).decode().split()
            # The file names another folder if main.py could not count this boot in it.
            board.on_trial = trial[0] == board.folder
            if board.on_trial:
                self.state, self._trial_ends_s = ON_TRIAL, int(trial[2]) - GRACE_S
                self.keeps_awake = board.woke or not 0 < self._contact_s <= LONGEST_TRIAL_SLEEP_S
                if self._is_sensor and not board.woke:
                    node.read_at(after(now, _FIRST_TRIAL_READING_MS))

    def handle(self, data: bytes, now: int) -> bytes:
        node, board, files = self._node, self._board, self._files
        verb, number = data[0], int.from_bytes(data[1:4], "big")
        self._asked, self._reminder_due = now, after(now, _REMIND_MS)
        if verb == LIST:
            from iwsn_node.digests import digest, release_names

            names = enumerate(release_names(files, board.folder))
            page = [name for place, name in names if 0 <= place - number < PAGE]
            return b"".join([digest(files, board.folder, [name])[:4] for name in page])
        if verb == FREE:
            return files.free().to_bytes(4, "big")
        if verb == WHY:
            return self._why()[: min(_LONGEST_WHY, node.wire.room - 32)]
        if node.restart_due is None:
            self._obey(verb, number, data[4:], now)
        return self._have().to_bytes(3, "big") if verb == PUT else self._tell()

    def tick(self, now: int) -> int:
        node = self._node
        if self.state == BUILDING:
            return self._step(now)
        idle_ms = _IDLE_MS if self.state == IDLE or self._is_sensor else _STAGED_MS
        if self.state == ON_TRIAL:
            self._stand_trial(now)
        elif since(now, self._asked) > idle_ms:
            try:  # noqa: SIM105
                self._flush()
            except OSError:
                pass  # The host will send it again.
            return -1
        elif self.state == IDLE:
            return 1000
        # A restart wipes the routes down through a head, and only a message up makes them again.
        # Such reminders grow rarer, or they would congest the air.
        if self.keeps_awake and since(now, self._reminder_due) >= 0 and node.has_route():
            pause = _REMIND_MS // 3 + since(now, self._asked) // 2
            node.send_status(now)
            self._reminder_due = after(now, pause + node.jitter(pause))
        return _TICK_MS

    def _obey(self, verb: int, number: int, data: bytes, now: int) -> None:
        """A verb that does not suit the state is ignored, since the host repeats itself."""
        node, board, files = self._node, self._board, self._files
        if self.state == ON_TRIAL:
            if verb == KEEP and data == board.stamp:
                files.rename(TRIAL_FILE, POINTER_FILE)
                self.state, board.on_trial = IDLE, False
                self._asked = after(now, -_IDLE_MS)  # Its heap is then free again at once.
            elif verb == GO_BACK:
                node.restart(now)
        elif verb == PUT:
            node.announce_writing(_IDLE_MS + WRITING_MS, now)  # The last piece is written then.
            if not number:
                self._discard()
            if number == self._have() and self.state != BUILDING:
                self._buffer.extend(data)
                self.state = RECEIVING
                if len(self._buffer) >= _PIECE:
                    self._flush()
        elif verb == BUILD and self.state == RECEIVING:
            self.state, self._step_due = BUILDING, after(now, _PAUSE_MS)
        elif verb == TRY and self.state == BUILT:
            self._discard()
            self._remove(FAILED_FILE)
            files.write(TRIAL_FILE, f"{self._other_folder()} {number + GRACE_S}".encode())
            node.restart(now)

    def _step(self, now: int) -> int:
        """Do one step of the building, and leave the radio as long again, up to a pause."""
        if since(now, self._step_due) < 0:
            return -since(now, self._step_due)
        clock = self._board.hardware.clock_ms
        began = clock()
        try:
            if not self._steps:
                self._flush()
                from iwsn_node.building import build

                self._steps = build(
                    self._files, BUNDLE_FILE, self._board.folder, self._other_folder()
                )
            next(self._steps)
        except StopIteration:
            self.state, self._steps, self._stored, self._fault = BUILT, None, _BUILT_SIZE, ""
        except Exception as error:
            self.state, self._steps = RECEIVING, None
            if not isinstance(error, MemoryError):  # The bundle is bad, or the flash is full.
                self._discard()
            self._fault = repr(error)
        took = clock() - began
        self._asked, self._step_due = now, after(now, took + min(took, _PAUSE_MS))
        self._node.announce_writing(WRITING_MS, self._step_due)
        return 0

    def _stand_trial(self, now: int) -> None:
        node = self._node
        if not node.is_listening():  # It is falling asleep, which is what it had to show.
            self.keeps_awake = True
        if self._is_sensor and node.readings.ram.count:  # The next reset may come without warning.
            try:  # noqa: SIM105
                node.save_readings()
            except MemoryError:
                pass  # On the smallest heap they stay in RAM, as they do outside a trial.
        if self._board.hardware.clock_ms() // 1000 >= self._trial_ends_s:
            node.restart(now)

    def _tell(self) -> bytes:
        node, board, files = self._node, self._board, self._files
        main = files.read("/main.py", 0, _MAIN_START_BYTES)
        flags = 0 if self.state == RECEIVING else self.state
        for flag, raised in (
            (RESTARTING, node.restart_due is not None),
            (ROUTED, node.is_connected_as_planned()),
            (READ_FAILS, self._is_sensor and node.read_error),
            (UNSLEPT, not self.keeps_awake),
            (XBEE, node.config["radio"]["kind"] == "xbee"),
            (GUARDED, main.startswith(MAIN_MARKER) or _UNMARKED_GUARD in main),
        ):
            if raised:
                flags |= flag
        return STATE.pack(
            flags=flags,
            stamp=board.stamp,
            bundle=files.read(BUNDLE_FILE, 0, 4) if self._stored else bytes(self._buffer[:4]),
            have=self._have(),
            taken=min(node.taken, 0xFF) if self._is_sensor else 0,
            contact_s=self._contact_s,
        )

    def _why(self) -> bytes:
        if self.state == ON_TRIAL or self._fault:
            return (self._fault or self._node.read_error).encode()
        if self._files.size(FAILED_FILE) > 0:
            # main.py's note follows the folder, the trial's length and its end.
            return b"".join(self._files.read(FAILED_FILE).split(b" ", 3)[3:])
        return b""

    def _have(self) -> int:
        return self._stored + len(self._buffer)

    def _other_folder(self) -> str:
        return FOLDERS[1] if self._board.folder == FOLDERS[0] else FOLDERS[0]

    def _flush(self) -> None:
        data, self._buffer = self._buffer, bytearray()
        if data:
            try:
                self._files.write(BUNDLE_FILE, data, True)
            except OSError:
                self._discard()  # The sensor's backlog needs what room there is.
                raise
            self._stored += len(data)

    def _discard(self) -> None:
        self._remove(BUNDLE_FILE)
        self.state, self._steps, self._fault = IDLE, None, ""
        self._buffer, self._stored = bytearray(), 0

    def _remove(self, path: str) -> None:
        if self._files.size(path) >= 0:
            self._files.remove(path)
