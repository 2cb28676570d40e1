"""The bytes to and from a running board: through a local port, or a serial server on the network.

`read` returns what has come, or nothing after a moment. It and `write` raise OSError once the port
is lost.
"""

import contextlib
import socket
from typing import Any, Protocol
from urllib.parse import urlsplit

import serial

from iwsn.boards.ports import PortError, close_port, open_port
from iwsn.errors import InputError

_BAUD = 115_200
_READ_TIMEOUT_S = 0.05
_CONNECT_TIMEOUT_S = 5
# A server that has lost its power sends no farewell. Unanswered for so long, it counts as gone.
_UNANSWERED_MS = 10_000
_MOST_BYTES = 65_536


class Stream(Protocol):
    """An open way to a board, wherever that is plugged in."""

    def read(self) -> bytes: ...

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


def is_remote(port: str) -> bool:
    return port.lower().startswith(("socket://", "rfc2217://"))


def open_stream(port: str) -> Stream:
    """Open a port without resetting its board. Raises IwsnError if it cannot."""
    if not is_remote(port):
        return _Local(port)
    address = _address(port)
    try:
        return _Bare(address) if port.lower().startswith("socket") else _Telnet(port)
    except (OSError, ValueError) as error:
        raise PortError(
            f"{port} cannot be opened ({error.__context__ or error}). Check that the serial server "
            "runs, that it speaks this protocol, and that no other program is connected to it."
        ) from error


def _address(port: str) -> tuple[str, int]:
    with contextlib.suppress(ValueError):
        parts = urlsplit(port)
        if parts.hostname and parts.port:
            return parts.hostname, parts.port
    raise InputError(f"{port} is no address. Give socket://HOST:PORT or rfc2217://HOST:PORT.")


def _notice_a_dead_server(connection: socket.socket) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    if option := getattr(socket, "TCP_USER_TIMEOUT", None):  # Other systems keep their own limit.
        connection.setsockopt(socket.IPPROTO_TCP, option, _UNANSWERED_MS)


class _Local:
    """A `Stream` through a serial port of this computer."""

    def __init__(self, port: str) -> None:
        self._transport = open_port(port)

    def read(self) -> bytes:
        port = self._transport.serial
        return bytes(port.read(port.in_waiting or 1))

    def write(self, data: bytes) -> None:
        self._transport.serial.write(data)

    def close(self) -> None:
        close_port(self._transport)


class _Bare:
    """Plain TCP. pyserial's own would read it a byte at a time."""

    def __init__(self, address: tuple[str, int]) -> None:
        self._socket = socket.create_connection(address, _CONNECT_TIMEOUT_S)
        _notice_a_dead_server(self._socket)
        self._socket.settimeout(_READ_TIMEOUT_S)

    def read(self) -> bytes:
        try:
            data = self._socket.recv(_MOST_BYTES)
        except TimeoutError as error:
            if error.errno:  # It is the system that has given up, and not our short wait.
                raise
            return b""
        if not data:
            raise ConnectionResetError("the server has hung up")
        return data

    def write(self, data: bytes) -> None:
        self._socket.sendall(data)

    def close(self) -> None:
        self._socket.close()


class _Telnet:
    """RFC 2217, which also sets the server's port to the board's speed."""

    def __init__(self, url: str) -> None:
        # A server whose port has no modem lines never answers for them.
        url += "&ign_set_control" if "?" in url else "?ign_set_control"
        self._port: Any = serial.serial_for_url(url, _BAUD, timeout=_READ_TIMEOUT_S)
        _notice_a_dead_server(self._port._socket)

    def read(self) -> bytes:
        return bytes(self._port.read(self._port.in_waiting or 1))

    def write(self, data: bytes) -> None:
        self._port.write(data)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._port.close()
