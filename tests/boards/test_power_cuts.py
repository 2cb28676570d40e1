"""A cut at any moment of flashing leaves the old node or the new one, on real littlefs.

Every write to flash during an upgrade is recorded. littlefs is then mounted on the flash as it
would be after each of those writes, and halfway through each. The board is booted whenever the
files that a boot reads are different.
"""

import json
import os
import select
import subprocess
import sys
from pathlib import Path

import pytest
from networks import deploy, tiny_plan
from rigs import eventually, flash_one

from iwsn.boards import upload
from iwsn.boards.state import identify, parse_state
from iwsn.virtual.lab.lab import Lab
from iwsn.virtual.lab.rom import FILESYSTEM_AT, FLASH_BYTES
from iwsn_node.lines import parse_line

pytestmark = pytest.mark.slow


def boot(lab, image):
    """The stamp of the node that comes up from this filesystem, or None for a bare prompt."""
    board = lab.boards["H1"]
    lab.power_off("H1")
    board.flash.write(FILESYSTEM_AT, image)
    terminal, heard = board.port.slave, b""
    while select.select([terminal], [], [], 0)[0]:
        os.read(terminal, 4096)
    lab.power_on("H1")
    while not heard.endswith(b">>> "):
        assert select.select([terminal], [], [], 30)[0]
        heard += os.read(terminal, 4096)
        assert b"Error" not in heard, heard
        for word, text in map(parse_line, heard.split(b"\n")):
            if word == b"state":
                return parse_state(text)["stamp"]
    return None


def cut_writes(image, journal):
    """The offset and the bytes of each write and each half of one that changes the flash."""
    image = bytearray(image)
    for address, data in journal:
        start = address - FILESYSTEM_AT
        comes_in_halves = len(data) > 1024  # as an erase does
        for written in (data,) if comes_in_halves else (data[: len(data) // 2], data):
            if image[start : start + len(written)] != written:
                image[start : start + len(written)] = written
                yield start, written


def what_boots_see(folder, image, writes):
    """For each write, a digest of the files that a boot would read after it."""
    (folder / "image").write_bytes(image)
    (folder / "writes").write_text(json.dumps([(start, data.hex()) for start, data in writes]))
    script = Path(__file__).with_name("what_a_boot_sees.py")
    micropython = [Path(sys.executable).with_name("micropython"), "-X", "heapsize=32M"]
    command = [*micropython, script, folder / "image", folder / "writes"]
    return subprocess.check_output(command, stdin=subprocess.DEVNULL, text=True).split()


@pytest.mark.parametrize("upgrade", [False, True], ids=["first flash", "upgrade"])
def test_a_power_cut_at_every_write(tmp_path, upgrade):
    old = deploy(tmp_path, tiny_plan())
    with Lab(old) as lab:
        board, port = lab.boards["H1"], lab.ports["H1"]
        if upgrade:
            assert flash_one(old, "H1", port).error is None
        old_stamp = old.release("H1").stamp if upgrade else None
        new = deploy(tmp_path, tiny_plan(period=3))
        new_stamp = new.release("H1").stamp
        lab.power_off("H1")  # A journal begins at a boot, and a node writes when it is stopped.
        image = bytearray(board.flash.read(FILESYSTEM_AT, FLASH_BYTES - FILESYSTEM_AT))
        board.journal = []
        lab.power_on("H1")
        assert flash_one(new, "H1", port).error is None
        journal, board.journal = board.journal, None

        cuts = list(cut_writes(image, journal))
        sights = what_boots_see(tmp_path, image, cuts)
        outcomes, samples, booted = [], {}, {}
        for step, ((start, written), sight) in enumerate(zip(cuts, sights, strict=True)):
            image[start : start + len(written)] = written
            is_sample = step % (len(cuts) // 4) == 1
            if sight not in booted or is_sample:
                stamp = boot(lab, image)
                assert booted.setdefault(sight, stamp) == stamp
            outcomes.append(booted[sight])
            if is_sample or outcomes[-2:] == [old_stamp, new_stamp]:
                samples[step] = bytes(image)
        switch = outcomes.index(new_stamp)
        assert outcomes == [old_stamp] * switch + [new_stamp] * (len(outcomes) - switch)
        assert switch > 100

        for cut in samples.values():
            boot(lab, cut)
            assert flash_one(new, "H1", port).error is None
            assert identify(port, ask=True)["stamp"] == new_stamp


def test_a_pulled_cable_is_a_message_and_a_rerun_finishes(tmp_path, monkeypatch):
    old = deploy(tmp_path, tiny_plan())
    with Lab(old) as lab:
        flash_one(old, "H1", lab.ports["H1"])
        new = deploy(tmp_path, tiny_plan(period=3))
        write = upload._write

        def pull(repl, path, content):
            if path.endswith("node.mpy"):
                lab.call(lab.boards["H1"].replug)
            write(repl, path, content)

        with monkeypatch.context() as patch:
            patch.setattr(upload, "_write", pull)
            assert "stopped answering" in str(flash_one(new, "H1", lab.ports["H1"]).error)
        assert new.status()["H1"] == "stale"
        assert flash_one(new, "H1", lab.ports["H1"]).outcome == "flashed"
        assert (
            eventually(lambda: identify(lab.ports["H1"], ask=True))["stamp"]
            == new.release("H1").stamp
        )
