"""Taking in a new release, building it in the other folder, and standing trial in it.

The host sends one bundle, which waits in a file so that a transfer can go on after any reset.
main.py ends a trial whatever this code does. This code ends one first, to lose no reading by it.
"""

import hashlib

from iwsn_node.layout import Layout
from iwsn_node.startup import KEY_FILE, TRIAL_FILE, digest, release_names
from iwsn_node.timing import after, since

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

POINTER_FILE = "/iwsn.txt"
FAILED_FILE = "/iwsn-failed.txt"
# Once its release is built, all that is left in it is the first four bytes.
BUNDLE_FILE = "/iwsn-bundle"
FOLDERS = ("/iwsn-a", "/iwsn-b")

# A request is one of these, a number of three bytes, and any data. The first three have answers of
# their own, and the others are answered with STATE.
LIST = 0  # four bytes of the digest of each of PAGE files, from this one on
PUT = 1  # the bundle's data at this offset; the answer is how much has come
WHY = 2  # what last went wrong, as text
TELL = 3
BUILD = 4
TRY = 5  # restart on trial, for so many seconds
KEEP = 6  # the release with this stamp
GO_BACK = 7
PAGE = 10
# `bundle` is that file's first four bytes. A sleeper is heard every `contact_s`.
STATE = Layout("flags:H stamp:4s bundle:4s have:T taken:B contact_s:T")
BUILDING = 1
BUILT = 2
RESTARTING = 4
ON_TRIAL = 8
ROUTED = 16  # through a planned parent; or, of a gateway, it has heard a child
READ_FAILS = 32
UNSLEPT = 64  # a sleeper on trial that has yet to show that it wakes
XBEE = 128
GUARDED = 256  # by a main.py that knows of trials

# A bundle starts with the SHA-256 of its release's files' digests, and a bit for each of the
# present files that stays. Each new file is then an ENTRY, its name and its content.
HEADER = Layout("digest:32s kept:Q")
ENTRY = Layout("size:T name_size:B")

# Each write erases a block, and the radio gets a pause after it.
_PIECE = 1024
_PAUSE_MS = 40
_REMIND_MS = 12_000
# How long it stays loaded with no request. A head that has a release waits for its turn.
_IDLE_MS = 15_000
_STAGED_MS = 120_000
# For a node to end its own trial before main.py does.
GRACE_S = 10
# A sleeper that is heard less often stays awake for its trial.
LONGEST_NAP_S = 60


class Service:
    keeps_awake = True
    _work: "Iterator[None] | None" = None
    _fault = ""
    _ends_s = 0

    def __init__(self, node: "Any", now: int) -> None:
        self._node = node
        self._board = board = node.board
        self._files = files = board.hardware.files
        self._sensor = node.config["role"] == "sensor"
        self._contact_s = (node.period_ms * node.config.get("send_every", 0) + 999) // 1000
        self._buffer = bytearray()
        self._stored = max(0, files.size(BUNDLE_FILE))
        self._asked = self._step_due = self._reminder_due = now
        if board.on_trial:
            trial = files.read(TRIAL_FILE).decode().split()
            board.on_trial = trial[0] == board.folder  # Not if main.py could not write.
            if board.on_trial:
                self._ends_s = int(trial[2]) - GRACE_S
                self.keeps_awake = not 0 < self._contact_s <= LONGEST_NAP_S or board.woke
                if self._sensor and not board.woke:
                    node.read_due = after(now, 500)

    def handle(self, data: bytes, now: int) -> bytes:
        node, board, files = self._node, self._board, self._files
        verb, number = data[0], int.from_bytes(data[1:4], "big")
        self._asked, self._reminder_due = now, after(now, _REMIND_MS)
        if verb == LIST:
            names = release_names(files, board.folder)[number : number + PAGE]
            return b"".join([digest(files, board.folder, [name])[:4] for name in names])
        if verb == WHY:
            return self._why()[: min(120, node.wire.room - 32)]
        if node.restart_due is not None:
            pass
        elif board.on_trial:
            if verb == KEEP and data[4:] == board.stamp:
                files.rename(TRIAL_FILE, POINTER_FILE)
                board.on_trial = False
                self._asked = after(now, -_IDLE_MS)  # Its heap is free again at once.
            elif verb == GO_BACK:
                node.restart(now)
        elif verb == PUT:
            self._put(number, data[4:], now)
        elif verb == BUILD and not self._work and self._have() > 4:
            node.set_writing(True, now)
            self._work, self._step_due = self._build(), after(now, 3 * _PAUSE_MS)
        elif verb == TRY and self._is_built():
            self._discard()
            self._remove(FAILED_FILE)
            files.write(TRIAL_FILE, f"{self._other()} {number + GRACE_S}".encode())
            node.restart(now)
        return self._have().to_bytes(3, "big") if verb == PUT else self._state()

    def tick(self, now: int) -> int:
        node = self._node
        if self._work:
            return self._step(now)
        idle_ms = _STAGED_MS if self._have() and not self._sensor else _IDLE_MS
        if self._board.on_trial:
            self._stand_trial(now)
        elif since(now, self._asked) > idle_ms:
            try:  # noqa: SIM105
                self._flush()
            except OSError:
                pass  # The host will send it again.
            node.set_writing(False, now)
            return -1
        elif not self._have():
            return 1000
        # A restart wipes the routes down through a head, and only a message up makes them again.
        if self.keeps_awake and since(now, self._reminder_due) >= 0 and node.has_route():
            pause = _REMIND_MS // 3 + since(now, self._asked) // 2  # Or they would crowd the air.
            node.status_due, self._reminder_due = now, after(now, pause + node.jitter(pause))
        return 200

    def _stand_trial(self, now: int) -> None:
        node = self._node
        self.keeps_awake = self.keeps_awake or not node.listening
        if self._sensor and node.readings.ram.count:  # The next reset may come without warning.
            node.readings.save()
            node.sender.start_again()
        if self._board.hardware.clock_ms() // 1000 >= self._ends_s:
            node.restart(now)
            if not node.listening:  # It would fall asleep first.
                node.restart_due = now

    def _state(self) -> bytes:
        node, board, files = self._node, self._board, self._files
        if uplinks := getattr(node, "uplinks", None):
            routed = uplinks.current and uplinks.current.name
        else:
            routed = node.children
        flags = 0
        for flag, raised in (
            (BUILDING, self._work),
            (BUILT, self._is_built()),
            (RESTARTING, node.restart_due is not None),
            (ON_TRIAL, board.on_trial),
            (ROUTED, routed),
            (READ_FAILS, self._sensor and node.read_error),
            (UNSLEPT, not self.keeps_awake),
            (XBEE, node.config["radio"]["kind"] == "xbee"),
            (GUARDED, TRIAL_FILE.encode() in files.read("/main.py", 0, 200)),
        ):
            flags |= flag if raised else 0
        return STATE.pack(
            flags=flags,
            stamp=board.stamp,
            bundle=files.read(BUNDLE_FILE, 0, 4) if self._stored else bytes(self._buffer[:4]),
            have=self._have(),
            taken=min(node.taken, 0xFF) if self._sensor else 0,
            contact_s=self._contact_s,
        )

    def _why(self) -> bytes:
        if self._board.on_trial or self._fault:
            return (self._fault or self._node.read_error).encode()
        if self._files.size(FAILED_FILE) > 0:
            return b"".join(self._files.read(FAILED_FILE).split(b" ", 3)[3:])
        return b""

    def _have(self) -> int:
        return self._stored + len(self._buffer)

    def _is_built(self) -> bool:
        return self._stored == 4

    def _other(self) -> str:
        return FOLDERS[self._board.folder == FOLDERS[0]]

    def _put(self, offset: int, data: bytes, now: int) -> None:
        self._node.set_writing(True, now)
        if not offset:
            self._discard()
        if offset == self._have() and not self._work:
            self._buffer.extend(data)
            if len(self._buffer) >= _PIECE:
                self._flush()

    def _flush(self) -> None:
        data, self._buffer = self._buffer, bytearray()
        if data:
            self._files.write(BUNDLE_FILE, data, True)
            self._stored += len(data)

    def _discard(self) -> None:
        self._remove(BUNDLE_FILE)
        self._work, self._buffer, self._stored, self._fault = None, bytearray(), 0, ""

    def _remove(self, path: str) -> None:
        if self._files.size(path) >= 0:
            self._files.remove(path)

    def _step(self, now: int) -> int:
        if since(now, self._step_due) < 0:
            return -since(now, self._step_due)
        clock = self._board.hardware.clock_ms
        began = clock()
        try:
            next(self._work)  # type: ignore[arg-type]
        except Exception as error:
            self._work = None
            self._node.set_writing(False, now)
            self._fault = "" if isinstance(error, StopIteration) else repr(error)
        took = clock() - began
        self._asked, self._step_due = now, after(now, took + min(took, _PAUSE_MS))
        return 0

    def _build(self) -> "Iterator[None]":
        files, old, new = self._files, self._board.folder, self._other()
        self._flush()
        header = HEADER.unpack(files.read(BUNDLE_FILE, 0, HEADER.size))
        yield from self._empty(new)
        files.make_folder(new)
        files.make_folder(new + "/iwsn_node")
        names = release_names(files, old)
        kept = [name for place, name in enumerate(names) if header["kept"] >> place & 1]
        for name in kept + [KEY_FILE]:  # noqa: RUF005
            yield from self._copy(old + "/" + name, 0, files.size(old + "/" + name), name)
        offset = HEADER.size
        while offset < self._stored:
            entry = ENTRY.unpack(files.read(BUNDLE_FILE, offset, ENTRY.size))
            name = files.read(BUNDLE_FILE, offset + ENTRY.size, entry["name_size"]).decode()
            offset += ENTRY.size + entry["name_size"]
            yield from self._copy(BUNDLE_FILE, offset, entry["size"], name)
            offset += entry["size"]
        whole = hashlib.sha256()
        for name in release_names(files, new):
            yield
            whole.update(digest(files, new, [name]))
        if whole.digest() != header["digest"]:
            self._discard()
            raise ValueError("the files do not match their SHA-256")
        files.write(BUNDLE_FILE, header["digest"][:4])
        self._stored = 4

    def _empty(self, folder: str) -> "Iterator[None]":
        for name in self._files.names(folder):
            if "." not in name:
                yield from self._empty(folder + "/" + name)
            yield
            self._files.remove(folder + "/" + name)

    def _copy(self, source: str, start: int, size: int, name: str) -> "Iterator[None]":
        for done in range(0, size or 1, _PIECE):
            yield
            piece = self._files.read(source, start + done, min(_PIECE, size - done))
            self._files.write(self._other() + "/" + name, piece, done > 0)
