"""The boards' radios, on the air that the simulator uses too."""

import random
import time
from collections.abc import Callable, Mapping
from typing import Protocol

from iwsn.virtual.air import Air
from iwsn.virtual.lab.xbee import XBee

_ESPNOW_BROADCAST = b"\xff" * 6
_XBEE_BROADCAST = 0xFFFF


class BoardOnAir(Protocol):
    """What the air needs to know of a virtual board."""

    @property
    def name(self) -> str: ...
    @property
    def mac(self) -> bytes: ...
    @property
    def channel(self) -> int | None: ...
    @property
    def below_full_power_db(self) -> float: ...
    @property
    def powered(self) -> bool: ...
    @property
    def xbee(self) -> XBee: ...
    def tell(self, kind: bytes, data: bytes, /) -> None: ...


class Radios:
    """A radio that is on acknowledges, whatever its program is doing. Frames take no time."""

    def __init__(self, air: Air, boards: Mapping[str, BoardOnAir], seed: int) -> None:
        self._air, self._boards, self._rng = air, boards, random.Random(seed)
        self._began = time.monotonic()

    def espnow(self, sender: BoardOnAir, mac: bytes, data: bytes) -> bool:
        """Whether the frame was acknowledged."""

        def listens(board: BoardOnAir) -> bool:
            return mac in (_ESPNOW_BROADCAST, board.mac) and board.channel == sender.channel

        def deliver(board: BoardOnAir, dbm: int) -> None:
            board.tell(b"P", sender.mac + bytes([-dbm]) + data)

        self._air.below_full_power_db[sender.name] = sender.below_full_power_db
        unicast = mac != _ESPNOW_BROADCAST
        return self._carry(sender, sender.channel or 0, listens, deliver, unicast=unicast)

    def xbee(self, sender: BoardOnAir, address: int, data: bytes) -> bool:
        """Whether the module reports success, as it does for every broadcast."""
        ours = sender.xbee.settings

        def listens(board: BoardOnAir) -> bool:
            theirs = board.xbee.settings
            return (
                board.powered
                and not board.xbee.asleep
                and address in (_XBEE_BROADCAST, theirs["MY"])
                and all(ours[name] == theirs[name] for name in ("CH", "ID"))
            )

        def deliver(board: BoardOnAir, dbm: int) -> None:
            board.xbee.receive(ours["MY"], dbm, data, broadcast=not unicast)

        self._air.below_full_power_db[sender.name] = sender.xbee.below_full_power_db
        unicast = address != _XBEE_BROADCAST
        return self._carry(sender, ours["CH"], listens, deliver, unicast=unicast) or not unicast

    def _carry(
        self,
        sender: BoardOnAir,
        channel: int,
        listens: Callable[[BoardOnAir], bool],
        deliver: Callable[[BoardOnAir, int], None],
        *,
        unicast: bool,
    ) -> bool:
        acknowledged = False
        self._air.advance(time.monotonic() - self._began)
        for name, reception in self._air.on(channel)[sender.name].items():
            # A new plan's nodes are on the air a moment before their boards are up.
            if (board := self._boards.get(name)) and listens(board):
                arrived, answered = self._air.carry(
                    sender.name, name, self._rng, unicast=unicast, channel=channel
                )
                if arrived:
                    deliver(
                        board, min(max(self._air.weakened(sender.name, reception).rssi, -127), 0)
                    )
                acknowledged |= answered
        return acknowledged
