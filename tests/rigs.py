"""Real processes and ports for tests, and waiting on them."""

import contextlib
import json
import random
import struct
import subprocess
import sys
import threading
import time

from iwsn.boards.flash import FlashOptions, flash_boards
from iwsn.boards.ports import close_port, open_port
from iwsn.boards.repl import Repl
from iwsn.parts.chips import CHIPS
from iwsn.virtual.lab.lab import Lab

PATIENCE_S = 60


def eventually(condition):
    """The condition's first true value."""
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return value


def flash_one(deployment, node, port, **options):
    return flash_boards(deployment, {node: port}, FlashOptions(**options))[0]


@contextlib.contextmanager
def flashed_lab(deployment, **settings):
    with Lab(deployment, **settings) as lab:
        results = flash_boards(deployment, lab.ports)
        assert [str(result.error) for result in results if result.error] == []
        yield lab


@contextlib.contextmanager
def repl_on(port):
    repl = open_port(port, Repl)
    try:
        repl.interrupt()
        yield repl
    finally:
        close_port(repl)


def mpremote(port, *arguments):
    command = [sys.executable, "-m", "mpremote", "connect", port, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, check=True)
    return done.stdout


def make_image(path, chip, seed=0, size=20_000):
    """Random bytes behind a real image header. The lab's ROM looks no further."""
    header = struct.pack("<BBBBI4xH10x", 0xE9, 1, 2, 0x20, 0, CHIPS[chip].image_id)
    path.write_bytes(header + random.Random(seed).randbytes(size))
    return path


class Running:
    """An iwsn command in the background, with what it has printed so far."""

    def __init__(self, *arguments):
        command = [sys.executable, "-m", "iwsn", *map(str, arguments)]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        self.process = subprocess.Popen(command, encoding="utf-8", **pipes)
        self.lines, self.messages = [], []
        self._readers = [
            threading.Thread(target=lambda s=stream, to=to: [to.append(line) for line in s])
            for stream, to in (
                (self.process.stdout, self.lines),
                (self.process.stderr, self.messages),
            )
        ]
        for reader in self._readers:
            reader.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.wait()

    @property
    def events(self):
        return [json.loads(line) for line in list(self.lines)]

    def type(self, line):
        self.process.stdin.write(line + "\n")
        self.process.stdin.flush()

    def wait_for_message(self, text):
        return eventually(lambda: next((line for line in self.messages if text in line), None))

    def wait_for_event(self, after=0, **fields):
        return eventually(
            lambda: next((e for e in self.events[after:] if fields.items() <= e.items()), None)
        )

    def wait(self):
        status = self.process.wait(2 * PATIENCE_S)
        for reader in self._readers:
            reader.join()
        assert "Traceback" not in "".join(self.messages), "".join(self.messages)
        return status
