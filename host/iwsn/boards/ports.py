"""Serial ports: listing, opening and finding them again."""

import contextlib
import errno
import glob
import os
import time
from dataclasses import dataclass
from pathlib import Path

import serial
from mpremote.transport import TransportError
from mpremote.transport_serial import SerialTransport
from serial.tools import list_ports

from iwsn.errors import InputError, IwsnError
from iwsn.fields import Fields
from iwsn.files import read_json

# Espressif's own USB, and the bridges on its boards: Silicon Labs, WCH and FTDI.
_BOARD_VENDORS = (0x303A, 0x10C4, 0x1A86, 0x0403)
_READ_TIMEOUT_S = 0.05
_WRITE_TIMEOUT_S = 2
_RETURN_S = 10


class PortError(IwsnError):
    """A port cannot be opened."""


class BusyPortError(PortError):
    """Another program holds the port."""


@dataclass(frozen=True)
class PortInfo:
    device: str
    description: str = ""
    likely_board: bool = True
    # The USB socket. It stays the same when a board comes back under another name.
    location: str | None = None


def attached(pattern: str | None = None) -> list[PortInfo]:
    """The USB serial ports, or the devices that match a pattern. None is opened."""
    if pattern:
        return [PortInfo(device) for device in sorted(glob.glob(pattern))]
    return [
        PortInfo(
            port.device,
            port.description,
            port.vid in _BOARD_VENDORS,
            (port.location or "").split(":")[0] or None,
        )
        for port in sorted(list_ports.comports())
        if port.vid is not None
    ]


def open_port(port: str, kind: type[SerialTransport] = SerialTransport) -> SerialTransport:
    """Open and lock a port. mpremote knows how to do that without resetting the board."""
    try:
        transport = kind(port, timeout=_READ_TIMEOUT_S)
    except (TransportError, ValueError) as error:
        raise _diagnose(port) from error
    transport.serial.write_timeout = _WRITE_TIMEOUT_S
    return transport


def close_port(transport: SerialTransport) -> None:
    """Close a port, even one whose device has gone."""
    with contextlib.suppress(OSError):
        transport.close()
    with contextlib.suppress(OSError):
        transport.serial.close()


def is_held(port: str) -> bool:
    try:
        close_port(open_port(port))
    except PortError as error:
        return isinstance(error, BusyPortError)
    return False


def _diagnose(port: str) -> PortError:
    """mpremote has the same words for every cause, so ask pyserial."""
    try:
        serial.serial_for_url(port, exclusive=True).close()
    except (OSError, ValueError) as error:
        code = getattr(error, "errno", None)
        text = str(error)
    else:
        code, text = errno.EBUSY, ""  # It was, a moment ago.
    # Windows reports a busy port as a forbidden one, and neither with an errno.
    if code in (errno.EAGAIN, errno.EBUSY) or "PermissionError" in text:
        return BusyPortError(
            f"{port} is busy. "
            "Close the program that holds it, such as a monitor, mpremote or an IDE."
        )
    if code in (errno.EACCES, errno.EPERM):
        return PortError(
            f"{port}: permission denied. "
            "Join the group that owns it (often dialout) and log in again."
        )
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError" in text:
        return PortError(
            f"{port} does not exist. Check the cable, and see iwsn ports for what is attached."
        )
    return PortError(
        f"{port} is not a usable serial port ({text}). See iwsn ports for what is attached."
    )


def location_of(port: str) -> str | None:
    return next(
        (p.location for p in attached() if os.path.realpath(p.device) == os.path.realpath(port)),
        None,
    )


def find_again(port: str, location: str | None, seconds: float = _RETURN_S) -> str:
    """A board's port after a reset. With native USB it vanishes, and may return under a new name.

    Only the same USB socket counts: any other device is one that the user has not named.
    """
    deadline = time.monotonic() + seconds
    while True:
        same_socket = [p.device for p in attached() if p.location == location] if location else []
        if same_socket and os.path.realpath(port) not in map(os.path.realpath, same_socket):
            return same_socket[0]
        if same_socket or os.path.exists(port) or os.name == "nt" or "://" in port:
            return port
        if time.monotonic() > deadline:
            raise PortError(
                f"{port} did not come back after a reset. "
                "Plug the board in again, and see iwsn ports."
            )
        time.sleep(0.1)


def read_ports_file(path: Path) -> dict[str, str]:
    """A JSON object of node id to serial port."""
    fields = Fields(read_json(path), str(path))
    ports = {
        node: fields.get(
            node, lambda v: isinstance(v, str) and v.isprintable() and bool(v), "a port in quotes"
        )
        for node in fields.values
    }
    if not ports:
        raise InputError(f'{path} names no ports. Give an object such as {{"H1": "/dev/ttyUSB0"}}.')
    first_on: dict[str, str] = {}
    for node, port in ports.items():
        if (other := first_on.setdefault(os.path.realpath(port), node)) != node:
            raise InputError(
                f"{path}: {other} and {node} are both on {port}. Give each its own board."
            )
    return ports
