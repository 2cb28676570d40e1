"""The host's side of the wire format: messages under each node's key, to records and back."""

import secrets
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from iwsn.events import Quantity, Value
from iwsn.protocol.records import RESET_CAUSES, Answer, Batch, Rejected, Report, shortest_float
from iwsn.protocol.roster import Roster
from iwsn_node import messages, timing
from iwsn_node.sealing import Seal

# So many messages may overtake one on another route.
_WINDOW = 128
# A board whose files were restored from a copy counts its boots from lower down again.
_OLDER_BOOTS_REFUSED_S = 600
# How far a sleeper's clock may be off before it has been measured, and how much of that matters.
_ROUGH_SHARE, _TOLERANCE_S = 0.02, 1.0
_TIME_MODULUS = messages.TIME_MASK + 1


class Aes:
    """What `cryptolib.aes(key, 1)` is on a board."""

    def __init__(self, key: bytes) -> None:
        self._encryptor = Cipher(algorithms.AES(key), modes.ECB()).encryptor()

    def encrypt(self, blocks: bytes) -> bytes:
        return self._encryptor.update(blocks)


@dataclass
class Peer:
    """A node's present boot, and the way by which it was last heard."""

    address: int
    key_id: str
    seal: Seal
    session: bytes
    head: int = 0
    port: str = ""
    heard: float = 0.0
    request_number: int = 0
    sends_often: bool = False
    last_status: int = 0
    newest: int = 0
    seen: int = field(default=0, repr=False)  # a bit for each counter, from the newest back

    @property
    def boots(self) -> int:
        return int.from_bytes(self.session[:3])

    def is_fresh(self, counter: int) -> bool:
        """True once for each counter."""
        if (ahead := counter - self.newest) > 0:
            self.seen = (self.seen << min(ahead, _WINDOW)) % (1 << _WINDOW)
            self.newest = counter
        place = self.newest - counter
        if place >= _WINDOW or self.seen >> place & 1:
            return False
        self.seen |= 1 << place
        return True


class Codec:
    def __init__(self, roster: Roster) -> None:
        self.peers: dict[str, Peer] = {}
        self.salt = secrets.token_bytes(5)
        self.follow(roster)

    def follow(self, roster: Roster) -> None:
        self._roster = roster
        self._names = {address: node for node, address in roster.addresses.items()}
        self._seals: dict[bytes, Seal] = {}  # by key
        self._quantities: dict[int, tuple[Quantity, ...]] = {0: ()}

    def decode(
        self, payload: bytes, port: str, now: float
    ) -> Iterator[Batch | Report | Answer | Rejected]:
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
            elif peer := self._peer(node, opened[0], envelope, now):
                peer.head, peer.port, peer.heard = envelope["head"], port, now
                try:
                    yield from self._records(peer, envelope, opened[1], now)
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
            time=round(100 * sent) % _TIME_MODULUS,
            again=again,
            pause=min(int(1000 * pause / messages.PAUSE_MS), 0xFF),
        )
        peer = self.peers[node]
        in_passing = peer.sends_often and not (again or batch.behind)
        kind = messages.CONFIRM_IN_PASSING if in_passing else messages.CONFIRM
        return self._down(peer, kind, ack)

    def request(self, node: str, service: int, data: bytes) -> tuple[int, bytes]:
        """The request's number, and the message."""
        peer = self.peers[node]
        peer.request_number = peer.request_number + 1 & messages.U24_MASK
        order = messages.ORDER.pack(order=peer.request_number, salt=self.salt)
        return peer.request_number, self._down(
            peer, messages.REQUEST, order + bytes([service]) + data
        )

    def _down(self, peer: Peer, kind: int, body: bytes) -> bytes:
        return peer.seal.down(peer.address, peer.head, peer.session, kind, body)

    def _open(self, node: str, message: bytes) -> tuple[str, bytes] | None:
        for key_id, key in self._roster.node_keys(node).items():
            if body := self._seal(key).open_up(message):
                return key_id, body
        return None

    def _seal(self, key: bytes) -> Seal:
        if key not in self._seals:
            self._seals[key] = Seal(key, Aes)
        return self._seals[key]

    def _peer(self, node: str, key_id: str, envelope: dict[str, Any], now: float) -> Peer | None:
        """None for a message that is a repeat, or is from a boot that has ended."""
        peer, address = self.peers.get(node), envelope["node"]
        if not peer or (peer.key_id, peer.session) != (key_id, envelope["session"]):
            seal = self._seal(self._roster.node_keys(node)[key_id])
            new = Peer(address, key_id, seal, envelope["session"])
            older = peer and peer.key_id == key_id and new.boots < peer.boots < messages.UNCOUNTED
            if peer and older and now - peer.heard < _OLDER_BOOTS_REFUSED_S:
                return None
            peer = self.peers[node] = new
        return peer if peer.is_fresh(envelope["counter"]) else None

    def _records(
        self, peer: Peer, envelope: dict[str, Any], body: bytes, now: float
    ) -> Iterator[Batch | Report | Answer]:
        common = {
            "address": peer.address,
            "delay_ms": envelope["delay"] & messages.MAX_DELAY_MS,
            "rerouted": bool(envelope["delay"] & messages.REROUTED),
            "waited_ms": envelope["waited"] & messages.MAX_DELAY_MS,
        }
        kind = body[0] & messages.KIND
        if kind == messages.REPLY:
            answer = messages.ANSWER.unpack(body)
            peer.request_number = max(peer.request_number, answer["order"])
            if answer["salt"] == self.salt[:3] and not answer["flags"] & messages.STALE:
                data, failed = body[messages.ANSWER.size :], bool(answer["flags"] & messages.FAILED)
                yield Answer(peer.address, answer["order"], data, failed)
        elif kind != messages.STATUS:
            yield self._batch(peer, body, now, counter=envelope["counter"], **common)
        # A status that took the long way round must not undo a newer one.
        elif envelope["counter"] > peer.last_status:
            peer.last_status = envelope["counter"]
            fields = messages.NODE.unpack(body)
            peer.request_number = max(peer.request_number, fields["order"])
            peer.sends_often = fields["period_ms"] <= timing.OFTEN_MS
            yield _report(body, **common, **_boot(peer, peer.boots))

    def _batch(self, peer: Peer, body: bytes, now: float, **common: Any) -> Batch:
        fields, start = messages.BATCH.unpack(body), messages.BATCH.size
        flags, boots, behind = fields["flags"], peer.boots, 0
        if flags & messages.KIND == messages.BACKLOG:
            distant = messages.DISTANT.unpack(body, start)
            boots, behind, start = distant["boot"], distant["behind"], start + messages.DISTANT.size
        number = fields["values"] & ~messages.DETOURED
        records = list(struct.iter_unpack(">IB" + "4s" * messages.width_of(number), body[start:]))
        sent = now - common["delay_ms"] / 1000
        ages = tuple(_age(time, sent, bool(flags & messages.DATED)) for time, *_ in records)
        drifted = boots != peer.boots or max(ages) * _ROUGH_SHARE > _TOLERANCE_S
        return Batch(
            head=peer.head,
            first=fields["seq"],
            readings=tuple(_values(integers, packed) for _, integers, *packed in records),
            behind=behind,
            quantities=self._named(number),
            ages=ages,
            rough=bool(flags & messages.ROUGH and drifted)
            or common["delay_ms"] == messages.MAX_DELAY_MS,
            ahead=bool(flags & messages.AHEAD),
            oldest=bool(flags & messages.OLDEST),
            asking=bool(flags & messages.ASKING),
            ended=boots != peer.boots,
            whole=bool(flags & messages.WHOLE),
            rescued=bool(fields["values"] & messages.DETOURED),
            **_boot(peer, boots),
            **common,
        )

    def _named(self, number: int) -> tuple[Quantity, ...]:
        if number not in self._quantities:
            units = self._roster.units(number)
            self._quantities[number] = tuple(Quantity(*each) for each in units.items())
        return self._quantities[number]


def _boot(peer: Peer, boots: int) -> dict[str, Any]:
    """A boot is known by the same bytes as when its board spoke version 1, if it did."""
    high, low = divmod(boots, 1 << 16)
    session = low.to_bytes(2) + bytes.fromhex(peer.key_id)[:3] + (bytes([high]) if high else b"")
    return {"session": session, "boots": boots}


def _age(time: int, sent: float, dated: bool) -> float:
    if not dated:
        return time / 100
    # A date is taken to lie in the past, but for a day's allowance for a host's clock set back.
    day = 8_640_000
    return ((round(100 * sent) - time + day) % _TIME_MODULUS - day) / 100


def _values(integers: int, packed: list[bytes]) -> tuple[Value, ...]:
    return tuple(
        int.from_bytes(each, signed=True) if integers >> place & 1 else shortest_float(each)
        for place, each in enumerate(packed)
    )


def _report(body: bytes, **common: Any) -> Report:
    named = messages.NODE.unpack(body)
    flags, battery_mv = named.pop("flags"), named.pop("battery_mv")
    del named["order"]
    starts = range(messages.NODE.size, len(body), messages.LINK.size)
    links = (messages.LINK.unpack(body, start) for start in starts)
    return Report(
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
