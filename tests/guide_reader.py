"""A new user who follows the guide in the lab, word for word.

The words after a code block's three backticks say what the block is.

| Block | The reader |
| --- | --- |
| console | Types each line that starts with "$", and expects the lines below it. |
| console slow | The same, but only when thorough. These wait for minutes of real time. |
| csv FILE, toml FILE | Saves it as that file. |
| toml end of FILE, csv row of FILE | Adds it. A row takes the place of one with the same tag. |
| text lab | Types it into the lab. |
| text monitor, text stopped | Expects it of the monitor, as it runs or after Ctrl-C. |
| any other | Leaves it alone, since it needs hardware, root or a person. |
"""

import contextlib
import json
import os
import re
import shlex
import signal
import socket
import time
from pathlib import Path
from typing import NamedTuple

from click.testing import CliRunner
from rigs import PATIENCE_S, Running, eventually

from iwsn.cli import iwsn

GUIDE = Path(__file__).parents[1] / "docs/guide"
PORTS_FILE = Path("ports.json")
# A figure may differ from the guide's, unless it is part of a tag or counts something that matters.
_VARYING = re.compile(
    r"(?P<port>/dev/\w+(/\d+)?)|(?P<mac>\w\w(:\w\w){5})|(?P<more>\.\.\.)"
    r"|(?P<fixed>[A-Z]T-\d+|\d+(?= (of \d+ )?(sensors|lost|readings lost)))|"
    r"(?P<figure>\d+([.,]\d+)*)|(?P<zone>\bUTC)"
)
_ANY = {"port": r"\S+", "mac": r"\S+", "more": r".*?", "figure": r"[\d.,]+", "zone": r".+?"}


class Block(NamedTuple):
    page: str
    kind: str
    text: str

    def commands(self):
        """Each command of a console block, with what it prints."""
        return re.findall(r"(?m)^\$ (.*)\n((?:(?!\$ ).*\n)*)", self.text)


def pages():
    """In the order of the guide's contents."""
    return re.findall(r"(?m)^\| [\d. ]*\[.*?\]\((\S+)\)", (GUIDE / "README.md").read_text("utf-8"))


def blocks(page):
    found = re.findall(r"(?ms)^```(.*?)\n(.*?)^```", (GUIDE / page).read_text("utf-8"))
    return [Block(page, kind, text) for kind, text in found]


def first_missing(shown, printed):
    """The first line that the guide shows and the output lacks, in order; or None."""
    rest = " ".join(printed.split())
    for line in shown.splitlines():
        words, pattern, at = " ".join(line.split()), "", 0
        for part in _VARYING.finditer(words):
            pattern += re.escape(words[at : part.start()])
            pattern += _ANY.get(part.lastgroup) or re.escape(part[0])
            at = part.end()
        if not (found := re.search(pattern + re.escape(words[at:]), rest)):
            return line
        rest = rest[found.end() :]
    return None


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return str(server.getsockname()[1])


class Reader(contextlib.ExitStack):
    """It works in the current folder. `untrue` gathers where iwsn differs from the guide."""

    def __init__(self, monkeypatch, *, notify_url=None, thorough=False):
        super().__init__()
        self.untrue = []
        self._monkeypatch, self._notify_url, self._thorough = monkeypatch, notify_url, thorough
        self._running = {}

    def follow(self, page):
        for block in blocks(page):
            match block.kind.split():
                case ["console", *slow] if self._thorough or not slow:
                    for command, shown in block.commands():
                        self._type(block._replace(text=shown), command)
                case ["text", "lab"]:
                    self._tell_the_lab(block.text.strip())
                case ["text", "monitor"]:
                    self._wait_for(block, self._running["monitor"])
                case ["text", "stopped"]:
                    self._compare(block, self._stop("monitor"))
                case ["csv" | "toml", *place, name]:
                    _edit(Path(name), " ".join(place), block.text)

    def _type(self, block, command):
        print(f"\n{time.strftime('%X')} $ {command}")
        program, *words = shlex.split(command)
        if program == "export":
            assert words[0].startswith("IWSN_NOTIFY=")
            self._monkeypatch.setenv("IWSN_NOTIFY", self._notify_url)
            return
        words = self._for_the_lab(words)
        if words[0] in ("lab", "monitor") and "--duration" not in words:
            self._stop(words[0])
            self._running[words[0]] = self.enter_context(Running(*words))
            self._wait_for(block, self._running[words[0]])
            return
        done = CliRunner().invoke(iwsn, words)
        if done.exit_code:
            print("FAILED:", repr(done.exception))
            self.untrue.append(f"{block.page}: {command} failed with {done.exception!r}")
        self._compare(block, done.output)

    def _for_the_lab(self, words):
        """Change what the guide's first page says to change, and take TCP ports that are free."""
        words = list(words)
        if "--micropython" in words:
            del words[words.index("--micropython") : words.index("--micropython") + 2]
        if "--port" in words:
            is_flashed = words[0] == "flash"
            node = words[words.index("--node") + 1] if is_flashed else "G1"
            port = eventually(lambda: json.loads(PORTS_FILE.read_text()).get(node))
            words[words.index("--port") + 1] = port
        if "--web" in words:
            words.insert(words.index("--web") + 1, free_port())
        if "--modbus" in words:
            words[words.index("--modbus") + 1] = free_port()
        return words

    def _tell_the_lab(self, line):
        lab = self._running["lab"]
        before = len(lab.messages)
        lab.type(line)
        answer = eventually(lambda: lab.messages[before:])[0]
        assert not answer.startswith("error"), answer

    def _wait_for(self, block, command):
        """Its messages come from several threads, so they may be in any order."""
        deadline = time.monotonic() + PATIENCE_S
        for line in block.text.splitlines():
            while first_missing(line, "".join(command.messages)) and time.monotonic() < deadline:
                time.sleep(0.1)
            self._compare(block._replace(text=line), "".join(command.messages))

    def _stop(self, name):
        """Press Ctrl-C in its terminal, if it runs, and return its output."""
        if not (command := self._running.pop(name, None)):
            return ""
        os.kill(command.process.pid, signal.SIGINT)
        assert command.wait() == 0, command.messages
        print("".join(command.messages))
        return "".join(command.lines)

    def _compare(self, block, printed):
        print(printed[:4000])
        if line := first_missing(block.text, printed):
            self.untrue.append(f"{block.page}: {line}")
            print("NOT PRINTED:", line)


def _edit(path, place, text):
    path.parent.mkdir(exist_ok=True)
    if place == "end of":
        text = f"{path.read_text('utf-8')}\n{text}"
    elif place == "row of":
        rows = path.read_text("utf-8").splitlines(keepends=True)
        text = "".join({row.split(",")[0]: row for row in [*rows, text]}.values())
    path.write_text(text, "utf-8")
