"""MicroPython that `upload` runs at the board's REPL. It is not stored there."""

import binascii
import gc
import hashlib
import json
import os
import sys


def describe(pointer: str, key_file: str) -> "tuple[object, ...]":
    try:
        has_espnow = bool(__import__("espnow"))
    except ImportError:
        has_espnow = False
    folder = identity = None
    try:
        with open(pointer) as file:
            folder = file.read().split()[0]
        with open(folder + "/config.json") as file:
            config = json.load(file)
        identity = [config["id"], config["network"], ""]
        with open(folder + "/" + key_file) as file:
            identity[2] = json.load(file)["id"]
    except (OSError, ValueError, LookupError):
        pass
    version = tuple(sys.implementation.version[:3])
    mpy = getattr(sys.implementation, "_mpy", 0) & 0xFF
    return (
        version,
        mpy,
        has_espnow,
        folder,
        json.dumps(identity or [None, None, ""]).encode(),
    )


def heap() -> "tuple[int, bool]":
    """All that the heap has or could grow into, and whether its words have 64 bits."""
    return gc.mem_alloc() + gc.mem_free(), sys.maxsize > 1 << 32


def write(path: str, mode: str, text: bytes) -> None:
    with open(path, mode) as file:
        file.write(binascii.a2b_base64(text))


def digest(path: str) -> "bytes | None":
    state = hashlib.sha256()
    try:
        with open(path, "rb") as file:
            while block := file.read(256):
                state.update(block)
    except OSError:
        return None
    return state.digest()


def remove_tree(path: str) -> None:
    try:
        is_folder = os.stat(path)[0] & 0x4000
    except OSError:
        return
    if is_folder:
        for name in os.listdir(path):
            remove_tree(path + "/" + name)
        os.rmdir(path)
    else:
        os.remove(path)


def keep_users_main(pointer: str) -> None:
    if digest("/main.py"):
        with open("/main.py", "rb") as file:
            ours = pointer.encode() in file.read(200)
        if not ours:
            os.rename("/main.py", "/main.before-iwsn.py")
