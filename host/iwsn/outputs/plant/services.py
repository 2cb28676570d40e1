"""What can be served, where, and to whom. The protocols' libraries are imported only to serve."""

import ipaddress
import re
from asyncio import WriteTransport
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar, NamedTuple, Protocol, Self

from iwsn.errors import InputError

PASSWORD_VARIABLE = "IWSN_OPCUA_PASSWORD"
Note = Callable[[str], None]


class Address(NamedTuple):
    """Where a server listens."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str, flag: str) -> Self:
        found = re.fullmatch(r"(?:(?:([\w.-]*)|\[([\da-f:]+)\]):)?(\d{1,5})", text, re.A | re.I)
        if not found or not 0 < int(found[3]) < 65_536:
            raise InputError(
                f"{flag} is {text!r}. Give [HOST:]PORT, with a port from 1 to 65535 and an IPv6 "
                "host in brackets."
            )
        return cls(found[1] or found[2] or "127.0.0.1", int(found[3]))

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Server(Protocol):
    """What the serving process needs of the server of each protocol."""

    async def prepare(self) -> None:
        """Raises InputError if its files are wrong."""

    async def listen(self) -> None:
        """Raises OSError if it cannot."""

    async def follow(self) -> None:
        """Take up the points' tags and plan: before `listen`, and whenever they have changed."""

    async def refresh(self, nodes: Collection[str]) -> None:
        """The points of these nodes may have changed."""

    def connections(self) -> Iterable[WriteTransport]: ...


@dataclass(frozen=True)
class Modbus:
    """The user's wish for a Modbus TCP server."""

    name: ClassVar[str] = "Modbus TCP"
    extra: ClassVar[str] = "modbus"
    library: ClassVar[str] = "pymodbus"
    address: Address
    low_word_first: bool = False

    def announcement(self, folder: Path) -> str:
        text = f"Modbus TCP is at {self.address}. Its map is {folder / 'modbus.csv'}."
        if self.address.is_loopback:
            return text
        return (
            f"{text} Anyone who can reach that port can read every value: Modbus has no login "
            "and no encryption. Nothing can be written."
        )


@dataclass(frozen=True)
class OpcUa:
    """The user's wish for an OPC UA server.

    A `login` is a user's name and password, and needs `encrypt`.
    """

    name: ClassVar[str] = "OPC UA"
    extra: ClassVar[str] = "opcua"
    library: ClassVar[str] = "asyncua"
    address: Address
    encrypt: bool = False
    login: tuple[str, str] | None = field(default=None, repr=False)

    def announcement(self, folder: Path) -> str:
        text = f"OPC UA is at opc.tcp://{self.address}."
        if self.address.is_loopback:
            return text
        who = "has the password" if self.login else "can reach that port"
        advice = "" if self.login else " --opcua-user adds a password."
        return (
            f"{text} Anyone who {who} can read every value, its history and the nodes' health, "
            f"{'encrypted' if self.encrypt else 'unencrypted'}. Nothing can be written.{advice}"
        )


Service = Modbus | OpcUa
