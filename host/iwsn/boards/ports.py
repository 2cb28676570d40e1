"""Serial ports: listing, opening and finding them again."""

import contextlib
import errno
import fnmatch
import glob
import logging
import os
import sys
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

_log = logging.getLogger(__name__)

# Espressif's own USB, and the bridges on its boards: Silicon Labs, WCH and FTDI.
_BOARD_VENDORS = (0x303A, 0x10C4, 0x1A86, 0x0403)
_READ_TIMEOUT_S = 0.05
_WRITE_TIMEOUT_S = 2
_RESET_PULSE_S = 0.1
_WINDOWS = sys.platform == "win32"
# Windows may first install a driver for a device that it has not seen.
RETURN_S = 60 if _WINDOWS else 10


class PortError(IwsnError):
    """A port cannot be opened."""


class BusyPortError(PortError):
    """Another program holds the port."""


class MissingPortError(PortError):
    """There is no such port at the moment."""

    def __init__(self, port: str) -> None:
        super().__init__(
            f"{port} does not exist. Check the cable, and see iwsn ports for what is attached."
        )


@dataclass(frozen=True)
class PortInfo:
    """A serial port, as the system lists it."""

    device: str
    description: str = ""
    likely_board: bool = True
    # The USB socket. It stays the same when a board comes back under another name.
    location: str | None = None


def attached(pattern: str | None = None) -> list[PortInfo]:
    """The USB serial ports, or the devices that match a pattern. None is opened."""
    if pattern:
        names = fnmatch.filter(_com_ports(), pattern.upper()) if _WINDOWS else glob.glob(pattern)
        return [PortInfo(device) for device in sorted(names)]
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


def device_name(port: str) -> str:
    """One spelling for each device, which holds in any working folder."""
    if "://" in port:
        return port
    # To Windows, COM3 is a file in every folder, and its full path is \\.\COM3.
    return port.upper().removeprefix("\\\\.\\") if _WINDOWS else os.path.abspath(port)


def _device(port: str) -> str:
    return device_name(port) if _WINDOWS else os.path.realpath(port)


def _com_ports() -> list[str]:
    return [device_name(port.device) for port in list_ports.comports()]


def _is_there(port: str) -> bool:
    """Without opening it, as os.path.exists does on Windows."""
    return "://" in port or (_device(port) in _com_ports() if _WINDOWS else os.path.exists(port))


def open_port(port: str, kind: type[SerialTransport] = SerialTransport) -> SerialTransport:
    """Open and lock a port. mpremote knows how to do that without resetting the board."""
    _log.debug("opening %s", port)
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


def pulse_reset(transport: SerialTransport) -> bool:
    """Reset a board as its button would. False if the port has no RTS and DTR lines."""
    port = transport.serial
    try:
        for in_reset in (True, False):
            port.rts = in_reset
            port.dtr = False  # Also because Windows sends a change of RTS only along with DTR.
            time.sleep(_RESET_PULSE_S)
    except OSError as error:
        # Any other error is native USB, leaving the bus with the reset.
        return error.errno not in (errno.ENOTTY, errno.EINVAL)
    return True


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
        return MissingPortError(port)
    return PortError(
        f"{port} is not a usable serial port ({text}). See iwsn ports for what is attached."
    )


def location_of(port: str) -> str | None:
    return next((p.location for p in attached() if _device(p.device) == _device(port)), None)


def find_again(port: str, location: str | None, seconds: float = RETURN_S) -> str:
    """A board's port after a reset. With native USB it vanishes, and may return under a new name.

    Only the same USB socket counts: any other device is one that the user has not named.
    """
    deadline = time.monotonic() + seconds
    while True:
        same_socket = [p.device for p in attached() if p.location == location] if location else []
        if same_socket and _device(port) not in map(_device, same_socket):
            return same_socket[0]
        if same_socket or _is_there(port):
            return port
        if time.monotonic() >= deadline:
            raise MissingPortError(port)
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
        if (other := first_on.setdefault(_device(port), node)) != node:
            raise InputError(
                f"{path}: {other} and {node} are both on {port}. Give each its own board."
            )
    return ports
