"""The host's side of the wire format: messages under each node's key, to records and back."""

import struct
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from iwsn.events import Quantity, Value
from iwsn.parts.measurements import values
from iwsn.protocol.reasons import Reasons
from iwsn.protocol.records import (
    RESET_CAUSES,
    Answer,
    Batch,
    BootId,
    Challenge,
    Rejected,
    StatusReport,
    shortest_float,
)
from iwsn.protocol.roster import Roster
from iwsn.protocol.sessions import Session, Sessions
from iwsn_node import messages, timing
from iwsn_node.sealing import Seal

# How far a sleeper's clock may be off before it has been measured, and how much of that matters.
_ROUGH_SHARE, _TOLERANCE_S = 0.02, 1.0
_TIME_MODULUS = messages.TIME_MASK + 1
# The wire counts time in hundredths of a second.
_TICKS_PER_S = 100


class Aes:
    """What `cryptolib.aes(key, 1)` is on a board."""

    def __init__(self, key: bytes) -> None:
        self._encryptor = Cipher(algorithms.AES(key), modes.ECB()).encryptor()

    def encrypt(self, blocks: bytes) -> bytes:
        return self._encryptor.update(blocks)


class Codec:
    """Checks and decodes what nodes send, and seals what the host sends them.

    `is_latest` says whether a node's boot is the last that the store knows, or a later one.
    """

    def __init__(self, roster: Roster, is_latest: Callable[[str, BootId], bool]) -> None:
        self._sessions = Sessions(is_latest)
        self.sessions = self._sessions.believed
        self._reasons: defaultdict[int, Reasons] = defaultdict(Reasons)  # by address
        self.follow(roster)

    def follow(self, roster: Roster) -> None:
        self._roster = roster
        self._names = {address: node for node, address in roster.addresses.items()}
        self._seals: dict[bytes, Seal] = {}  # by key
        self._lists: dict[int, Mapping[str, values.Value]] = {0: {}}

    def decode(
        self, payload: bytes, port: str, now: float
    ) -> Iterator[Batch | StatusReport | Answer | Challenge | Rejected]:
        """The records in a serial frame, but for any that have come before."""
        for message in messages.split(payload, True):
            envelope = messages.UP.unpack(message)
            # A node that is not in the address book yet keeps its readings until it is.
            if (node := self._names.get(envelope["node"])) is None:
                continue
            if not (opened := self._open(node, message)):
                self._roster.refresh_keys()  # A board may just have been flashed.
                opened = self._open(node, message)
            if not opened:
                yield Rejected(envelope["node"], "unknown key")
                continue
            key_id, seal, body = opened
            session = self._sessions.find(node, envelope["node"], key_id, seal, envelope["session"])
            try:
                if body[0] == messages.REASON_FLAGS:  # A text can only ever stand for itself.
                    self._reasons[envelope["node"]].hear(body)
                elif session is not self.sessions.get(node):
                    yield from self._challenge(node, session, envelope, body, port, now)
                elif session.is_fresh(envelope["counter"]):
                    session.head, session.port = envelope["head"], port
                    yield from self._records(session, envelope, body, now)
            except (ValueError, struct.error):
                yield Rejected(envelope["node"], "malformed")

    def confirm(
        self, node: str, batch: Batch, wanted: int | None, *, sent: float, again: bool, pause: float
    ) -> bytes:
        """With nothing `wanted` it names another boot, and so only tells the time."""
        ack = messages.RECEIPT.pack(
            boot=batch.boots ^ (messages.U24_MASK if wanted is None else 0),
            wanted=(wanted or 0) & messages.U24_MASK,
            counter=batch.counter,
            time=round(_TICKS_PER_S * sent) % _TIME_MODULUS,
            again=again,
            pause=min(int(1000 * pause / messages.PAUSE_MS), 0xFF),
        )
        session = self.sessions[node]
        in_passing = session.sends_often and not (again or batch.behind)
        kind = messages.CONFIRM_IN_PASSING if in_passing else messages.CONFIRM
        return self._down(session, kind, ack)

    def request(self, session: Session, service: int, data: bytes) -> tuple[int, bytes]:
        """The request's number, and the message."""
        number = self._sessions.next_request(session)
        body = messages.ORDER.pack(order=number, salt=session.salt) + bytes([service]) + data
        return number, self._down(session, messages.REQUEST, body)

    def _down(self, session: Session, kind: int, body: bytes) -> bytes:
        return session.seal.down(session.address, session.head, session.name, kind, body)

    def _open(self, node: str, message: bytes) -> tuple[str, Seal, bytes] | None:
        for key_id, key in self._roster.node_keys(node).items():
            if body := self._seal(key).open_up(message):
                return key_id, self._seal(key), body
        return None

    def _seal(self, key: bytes) -> Seal:
        if key not in self._seals:
            self._seals[key] = Seal(key, Aes)
        return self._seals[key]

    def _challenge(
        self,
        node: str,
        session: Session,
        envelope: dict[str, Any],
        body: bytes,
        port: str,
        now: float,
    ) -> Iterator[Challenge]:
        """The message is dropped. If a running sensor sent readings in it, they come again."""
        session.head, session.port = envelope["head"], port
        is_reply = body[0] & messages.KIND == messages.REPLY
        if is_reply and session.is_answered_by((answer := messages.ANSWER.unpack(body))["salt"]):
            session.request_number = max(session.request_number, answer["order"])
            self._sessions.accept_proof(node, session, envelope["counter"])
        elif session.is_due_a_challenge(now):
            yield Challenge(session.address, self.request(session, messages.PING, b"")[1])

    def _records(
        self, session: Session, envelope: dict[str, Any], body: bytes, now: float
    ) -> Iterator[Batch | StatusReport | Answer]:
        common = {
            "address": session.address,
            "delay_ms": envelope["delay"] & messages.MAX_DELAY_MS,
            "rerouted": bool(envelope["delay"] & messages.REROUTED),
            "waited_ms": envelope["waited"] & messages.MAX_DELAY_MS,
        }
        kind = body[0] & messages.KIND
        if kind == messages.REPLY:
            answer = messages.ANSWER.unpack(body)
            session.request_number = max(session.request_number, answer["order"])
            if session.is_answered_by(answer["salt"]) and not answer["flags"] & messages.STALE:
                data, failed = body[messages.ANSWER.size :], bool(answer["flags"] & messages.FAILED)
                yield Answer(session.address, answer["order"], data, failed)
        elif kind != messages.STATUS:
            yield self._batch(session, body, now, counter=envelope["counter"], **common)
        # A status that took the long way round must not undo a newer one.
        elif envelope["counter"] > session.last_status:
            session.last_status = envelope["counter"]
            fields = messages.NODE.unpack(body)
            session.request_number = max(session.request_number, fields["order"])
            session.sends_often = fields["period_ms"] <= timing.OFTEN_MS
            yield _report(body, **common, **_boot(session.boot))

    def _batch(self, session: Session, body: bytes, now: float, **common: Any) -> Batch:
        fields, start = messages.BATCH.unpack(body), messages.BATCH.size
        flags, boots, behind = fields["flags"], session.boot.count, 0
        if flags & messages.KIND == messages.BACKLOG:
            distant = messages.DISTANT.unpack(body, start)
            boots, behind, start = distant["boot"], distant["behind"], start + messages.DISTANT.size
        number = fields["values"] & ~messages.DETOURED
        record = struct.Struct(">IB" + "4s" * messages.width_of(number))
        end = len(body) - (len(body) - start) % record.size
        records = list(record.iter_unpack(body[start:end]))
        tag, uptime_s = _origin(body[end:])
        ended = boots != session.boot.count
        sent = now - common["delay_ms"] / 1000
        ages = tuple(_age(time, sent, bool(flags & messages.DATED)) for time, *_ in records)
        drifted = ended or max(ages) * _ROUGH_SHARE > _TOLERANCE_S
        is_delay_unknown = common["delay_ms"] == messages.MAX_DELAY_MS
        named = self._named(number)
        reasons: tuple[str | None, ...] = ()
        if texts := self._reasons.get(session.address):
            reasons = tuple(texts.of(mask, packed, list(named)) for _, mask, *packed in records)
        readings = [_values(integers, packed) for _, integers, *packed in records]
        return Batch(
            head=session.head,
            first=fields["seq"],
            readings=tuple(values.converted(named, each) if named else each for each in readings),
            behind=behind,
            quantities=tuple(Quantity(name, value.unit) for name, value in named.items()),
            reasons=reasons,
            ages=ages,
            rough=bool(flags & messages.ROUGH and drifted) or is_delay_unknown,
            ahead=bool(flags & messages.AHEAD),
            oldest=bool(flags & messages.OLDEST),
            asking=bool(flags & messages.ASKING),
            ended=ended,
            sent_by=session.boot,
            uptime_s=uptime_s,
            whole=bool(flags & messages.WHOLE),
            rescued=bool(fields["values"] & messages.DETOURED),
            **_boot(BootId.of(session.key_id, boots, tag) if ended else session.boot),
            **common,
        )

    def _named(self, number: int) -> Mapping[str, values.Value]:
        if number not in self._lists:
            self._lists[number] = self._roster.values(number)
        return self._lists[number]


def _boot(boot: BootId) -> dict[str, Any]:
    return {"session": boot.session, "boots": boot.count, "tag": boot.tag}


def _origin(rest: bytes) -> tuple[bytes | None, float | None]:
    """The boot's tag and the uptime at its first reading, from what follows a batch's records."""
    if not rest:
        return None, None
    origin = messages.ORIGIN.unpack(rest)
    tag, uptime = origin["tag"], origin["uptime"]
    return (
        None if tag == messages.NO_TAG else tag,
        None if uptime == messages.UNKNOWN_UPTIME else uptime / _TICKS_PER_S,
    )


def _age(time: int, sent: float, dated: bool) -> float:
    if not dated:
        return time / _TICKS_PER_S
    # A date is taken to lie in the past, but for a day's allowance for a host's clock set back.
    day = 86_400 * _TICKS_PER_S
    ticks = (round(_TICKS_PER_S * sent) - time + day) % _TIME_MODULUS - day
    return ticks / _TICKS_PER_S


def _values(integers: int, packed: list[bytes]) -> tuple[Value, ...]:
    return tuple(
        int.from_bytes(each, signed=True) if integers >> place & 1 else shortest_float(each)
        for place, each in enumerate(packed)
    )


def _report(body: bytes, **common: Any) -> StatusReport:
    named = messages.NODE.unpack(body)
    flags, battery_mv = named.pop("flags"), named.pop("battery_mv")
    del named["order"]
    starts = range(messages.NODE.size, len(body), messages.LINK.size)
    links = (messages.LINK.unpack(body, start) for start in starts)
    return StatusReport(
        turned_away=bool(flags & messages.TURNED_AWAY),
        going_silent=bool(flags & messages.GOING_SILENT),
        rescued=bool(flags & messages.RESCUED),
        unproven=bool(flags & messages.UNPROVEN),
        old_wire=bool(flags & messages.OLD_WIRE),
        reset_cause=RESET_CAUSES.get(named.pop("reset_cause"), "unknown"),
        stamp=named.pop("stamp").hex(),
        period=named.pop("period_ms") / 1000,
        battery=battery_mv / 1000 if battery_mv else None,
        links=tuple((link["rssi"], link["loss"] / 100) for link in links),
        **named,
        **common,
    )
