"""Putting a node's files on a board, so that a cut at any moment leaves the old node or the new.

The files go into the one of two folders that is not in use, and are checked there. Renaming one
small file, which littlefs does atomically, then makes that folder the node.
"""

import base64
import contextlib
import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.resources import files

from iwsn.boards.repl import Repl
from iwsn.errors import IwsnError
from iwsn.release.build import firmware_file
from iwsn.release.heap import CHIP_KB_PER_LAB_KB
from iwsn_node.readings import LOG_FOLDER
from iwsn_node.startup import AIRS_FILE, BOOTS_FILE, KEY_FILE, TRIAL_FILE
from iwsn_node.update import BUNDLE_FILE, FAILED_FILE, FOLDERS, POINTER_FILE

_CHUNK = 1536
# Wi-Fi takes about this much of the memory that is free at the REPL.
_RADIO_KB = 36
# A measurement keeps here what must outlast an update, such as a pulse meter's total.
_KEPT_FILE = "/iwsn-kept"
# In force until the restart. A watchdog survives Ctrl-C, and would reset the board halfway.
_WATCHDOG_MS = 600_000


@dataclass(frozen=True)
class BoardFacts:
    """What a board's REPL tells of its MicroPython and of the node that it holds."""

    mac: str
    version: tuple[int, ...]
    mpy: int
    has_espnow: bool
    # The folder that it boots from, and the node and network in that folder's config.
    folder: str | None
    node: str | None
    network: str | None
    key_id: str
    model: str
    heap_kb: int  # with the radio on, and as a 32-bit chip would use it


def inspect(repl: Repl) -> BoardFacts:
    """Make the board ready for `upload`, and say what it is."""
    repl.exec(f"import machine\nif hasattr(machine, 'WDT'): machine.WDT(timeout={_WATCHDOG_MS})")
    repl.soft_reset()
    repl.exec(files("iwsn.boards").joinpath("on_board", "helpers.py").read_bytes())
    repl.exec(files("iwsn_node").joinpath("chip.py").read_bytes())
    mac, model = repl.value("(factory_mac(), model())")
    version, mpy, has_espnow, folder, identity = repl.value(
        f"describe({POINTER_FILE!r}, {KEY_FILE!r})"
    )
    node, network, key_id = json.loads(identity)
    heap_bytes, has_64_bits = repl.value("heap()")
    heap_kb = int((heap_bytes / 1024 - _RADIO_KB) * (CHIP_KB_PER_LAB_KB if has_64_bits else 1))
    return BoardFacts(
        mac.hex(":"),
        version,
        mpy,
        has_espnow,
        folder,
        node,
        network,
        key_id,
        model,
        max(1, heap_kb),
    )


def link_keys(repl: Repl, facts: BoardFacts) -> set[bytes]:
    """The links' keys that a flashed board holds. It has two during a change."""
    held = []
    for name in ("config.json", AIRS_FILE):
        path = f"{facts.folder}/{name}"
        with contextlib.suppress(ValueError):  # It is missing, or a power cut has left it empty.
            content = json.loads(repl.value(f"open({path!r}).read() if digest({path!r}) else ''"))
            held += content.get("airs", [content])
    return {bytes.fromhex(settings["key"]) for settings in held}


def upload(
    repl: Repl,
    facts: BoardFacts,
    contents: Mapping[str, bytes],
    progress: Callable[[float], None],
    *,
    same_node: bool,
) -> None:
    """A board that stays the same node keeps its backlog and its totals."""
    new, old = FOLDERS[::-1] if facts.folder == FOLDERS[0] else FOLDERS
    # An update that is under way has its release in that folder.
    repl.exec(f"for path in {(TRIAL_FILE, BUNDLE_FILE, FAILED_FILE)!r}: remove_tree(path)")
    repl.exec(f"remove_tree({new!r})\nos.mkdir({new!r})")
    for package in sorted({name.partition("/")[0] for name in contents if "/" in name}):
        repl.exec(f"os.mkdir({new + '/' + package!r})")
    total = sum(map(len, contents.values()))
    done = 0
    for name, content in contents.items():
        _write(repl, f"{new}/{name}", content)
        done += len(content)
        progress(done / total)
    if not same_node:
        repl.exec(f"remove_tree({LOG_FOLDER!r})\nremove_tree({_KEPT_FILE!r})")
    if repl.value(f"digest({BOOTS_FILE!r})") is None:
        _replace(repl, BOOTS_FILE, b"0")
    _replace(repl, POINTER_FILE, new.encode())
    main = firmware_file("main.py")
    if repl.value("digest('/main.py')") != hashlib.sha256(main).digest():
        repl.exec(f"keep_users_main({POINTER_FILE!r})")
        _replace(repl, "/main.py", main)
    repl.exec(f"remove_tree({old!r})")


def restart(repl: Repl) -> None:
    repl.exec_raw_no_follow("import machine, time\ntime.sleep_ms(50)\nmachine.reset()")


def _write(repl: Repl, path: str, content: bytes) -> None:
    # In base 64, so that nothing in a file can be taken for code.
    for start in range(0, len(content) or 1, _CHUNK):
        chunk = base64.b64encode(content[start : start + _CHUNK])
        repl.exec(f"write({path!r}, {'ab' if start else 'wb'!r}, {chunk!r})")
    if repl.value(f"digest({path!r})") != hashlib.sha256(content).digest():
        raise IwsnError(
            f"{repl.device_name}: {path} arrived damaged, and the board keeps its old node. "
            "Try another cable, then another board."
        )


def _replace(repl: Repl, path: str, content: bytes) -> None:
    _write(repl, "/iwsn.new", content)
    repl.exec(f"os.rename('/iwsn.new', {path!r})")
