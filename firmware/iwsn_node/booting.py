"""From a folder on the flash to a running node. This code leaves the heap once it has run."""

import binascii
import json

from iwsn_node import messages
from iwsn_node.driver import Driver
from iwsn_node.startup import (
    AIRS_FILE,
    BOOTS_FILE,
    CLOSED,
    CONFIG_FORMAT,
    KEY_FILE,
    TRIAL_FILE,
    Board,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from iwsn_node.hardware import Hardware

_POWER_ON, _DEEP_SLEEP_RESET = 1, 4
# From a reset until the firmware has been imported takes between these times.
_SHORTEST_START_MS, _LONGEST_START_MS = 800, 30_000
# The census stands among the services, under a number that the host cannot ask for.
_CENSUS = -1
# Before the node is made, the heap has room to read most files in one piece.
_WHOLE_MODULE_BYTES = 4096


def boot(hardware: "Hardware", folder: str) -> Driver:
    driver, now = make_driver(hardware, folder)
    driver.begin(now)
    return driver


def make_driver(hardware: "Hardware", folder: str) -> "tuple[Driver, int]":
    """A driver that has its node and has yet to `begin`, and the time at which that was made."""
    reset_ms = _time_of_reset(hardware)
    board = _read_board(hardware, folder)
    driver = Driver(board)
    memory = b""
    if board.config.get("sleep") == "deep" and hardware.reset_cause == _DEEP_SLEEP_RESET:
        from iwsn_node import hibernation

        memory = hibernation.recall(board)
    if not memory:
        driver.start_radio()  # Only with the radio on are the chip's random numbers good.
    board.entropy = hardware.entropy()
    if not memory:
        _count_boot(board)
    now = driver.now()
    driver.node = node = _make_node(board, now)
    if memory:
        hibernation.thaw(node, memory, now)
    else:
        node.tune(board.radio_settings[0], now)
        if board.config["role"] == "sensor":
            node.clock.base_ms = reset_ms
            _find_backlog(node)
    return driver, now


def _time_of_reset(hardware: "Hardware") -> int:
    """Or a little later. The host works out from it whether the boot before has lost a reading."""
    clock_ms = hardware.clock_ms()
    if hardware.reset_cause == _POWER_ON and clock_ms < _LONGEST_START_MS:
        return 0  # That clock started with the power.
    return clock_ms - _SHORTEST_START_MS


def _read_board(hardware: "Hardware", folder: str) -> Board:
    board, files = Board(hardware, folder), hardware.files
    board.config = json.loads(files.read(folder + "/config.json"))
    if board.config["format"] != CONFIG_FORMAT:
        raise ValueError("config.json is for another release: flash this board again")
    board.on_trial = files.size(TRIAL_FILE) > 0
    key = json.loads(files.read(folder + "/" + KEY_FILE))
    board.key_id, board.key = key["id"], binascii.unhexlify(key["key"])
    board.radio_settings = [board.config]
    if files.size(folder + "/" + AIRS_FILE) > 0:
        board.radio_settings = json.loads(files.read(folder + "/" + AIRS_FILE))["airs"]
    return board


def _count_boot(board: Board) -> None:
    """This is the one write to flash that a healthy node makes. Nonces rest on it."""
    from iwsn_node.digests import digest, release_names

    files = board.hardware.files
    drawn = messages.UNCOUNTED | int.from_bytes(board.entropy[:3], "big")
    try:
        text = files.read(BOOTS_FILE)
        board.closed = text.endswith(CLOSED)
        board.boots = int(text.split()[0]) + 1 & messages.U24_MASK
    except (OSError, ValueError, IndexError):
        board.boots = drawn
    try:
        files.write(BOOTS_FILE, str(board.boots).encode())
    except OSError:  # A full or worn flash must not stop the node.
        board.boots = drawn
    names = release_names(files, board.folder)
    board.stamp = digest(files, board.folder, names, _WHOLE_MODULE_BYTES)[:4]


def _find_backlog(node: "Any") -> None:
    """Have what earlier boots have left counted, in the turns to come."""
    from iwsn_node.readings import LOG_FOLDER

    if node.board.hardware.files.size(LOG_FOLDER) >= 0:
        from iwsn_node.census import Census

        backlog = node.readings.open_backlog()
        backlog.census = node.services[_CENSUS] = Census(backlog)


def _make_node(board: Board, now: int) -> "Any":
    """A board has only its own role's module, in which the class bears the role's name."""
    role = "sleeper" if board.config.get("sleep") else board.config["role"]
    name = role[0].upper() + role[1:]
    return getattr(__import__("iwsn_node." + role, None, None, (name,)), name)(board, now)
