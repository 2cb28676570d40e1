"""Installing MicroPython with the real esptool, into the lab's ROM loader."""

import json
import subprocess
import sys

import pytest
from networks import deploy, tiny_plan
from rigs import eventually, flash_one, make_image, mpremote

from iwsn.boards import loader
from iwsn.boards.loader import Loader, LoaderError, ProbedChip
from iwsn.errors import InputError
from iwsn.parts.chips import CHIPS, Image
from iwsn.virtual.lab.lab import Lab
from iwsn.virtual.lab.rom import FLASH_BYTES


@pytest.fixture
def deployment(tmp_path):
    return deploy(tmp_path / "d", tiny_plan())


def esptool(port, *arguments):
    command = [sys.executable, "-m", "esptool", "--port", port, "--no-stub", *map(str, arguments)]
    subprocess.run(command, capture_output=True, check=True, timeout=60)


@pytest.mark.slow
@pytest.mark.parametrize("chip", CHIPS)
def test_each_chip_is_detected_and_written_at_its_own_offset(deployment, tmp_path, chip):
    image = Image.read(make_image(tmp_path / "m.bin", chip))
    with Lab(deployment, blank=chip) as lab:
        board = lab.boards["H1"]
        rom = Loader(lab.ports["H1"], None)
        silicon = rom.probe()
        assert silicon == ProbedChip(CHIPS[chip], board.mac.hex(":"), FLASH_BYTES, False)
        rom.install(silicon, image, erase=False)
        offset = {"esp32": 0x1000, "esp32s2": 0x1000, "esp32c5": 0x2000}.get(chip, 0)
        assert board.flash.read(offset, image.size) == image.path.read_bytes()
        eventually(lambda: board.processor)


def test_blank_boards_reach_a_passing_drill_in_one_command(iwsn, deployment, tmp_path):
    with Lab(deployment, blank="c6") as lab:
        lab.boards["H1"].rom.highest_baud = 115_200
        (tmp_path / "ports.json").write_text(json.dumps(lab.ports))
        command = (
            "flash",
            deployment.path,
            "--ports",
            tmp_path / "ports.json",
            "--micropython",
            make_image(tmp_path / "m.bin", "esp32c6"),
        )
        assert "4 flashed" in iwsn(*command).stderr
        assert "4 current" in iwsn(*command).stderr
        assert (
            "PASSED"
            in iwsn("drill", deployment.path, "--port", lab.ports["G1"], "--head", "H1").stdout
        )


@pytest.mark.slow
def test_nothing_is_erased_without_the_right_image(deployment, tmp_path):
    with Lab(deployment, blank="esp32s3") as lab:
        board, port = lab.boards["H1"], lab.ports["H1"]
        before = board.flash.read(0, FLASH_BYTES)
        assert "micropython.org/download/ESP32_GENERIC_S3" in str(
            flash_one(deployment, "H1", port).error
        )
        wrong = flash_one(
            deployment, "H1", port, micropython=make_image(tmp_path / "m.bin", "esp32c3")
        )
        assert "is an ESP32-S3, but" in str(wrong.error)
        assert board.flash.read(0, FLASH_BYTES) == before
    assert deployment.boards() == {}


@pytest.mark.slow
def test_an_h2_is_refused_for_espnow_and_taken_for_xbee(tmp_path):
    image = make_image(tmp_path / "m.bin", "esp32h2")
    for radio, outcome in (("espnow", "no Wi-Fi"), ("xbee", "None")):
        deployment = deploy(tmp_path / radio, tiny_plan(radio=radio))
        with Lab(deployment, blank="h2") as lab:
            assert outcome in str(
                flash_one(deployment, "A1", lab.ports["A1"], micropython=image).error
            )


@pytest.mark.slow
def test_esptool_alone_leaves_a_board_dead_or_corrupt_and_flash_mends_it(deployment, tmp_path):
    image = make_image(tmp_path / "m.bin", "esp32")
    with Lab(deployment, blank="esp32") as lab:
        port = lab.ports["H1"]
        esptool(port, "write-flash", 0, image)
        assert not lab.boards["H1"].rom.bootable
        esptool(port, "write-flash", "0x1000", image)
        eventually(lambda: lab.boards["H1"].processor)
        assert "filesystem is corrupt" in str(flash_one(deployment, "H1", port).error)
        assert flash_one(deployment, "H1", port, micropython=image).outcome == "flashed"


@pytest.mark.slow
def test_a_new_image_on_a_running_board_keeps_its_files(deployment, tmp_path):
    image = make_image(tmp_path / "m.bin", "esp32")
    with Lab(deployment) as lab:
        port = lab.ports["H1"]
        mpremote(port, "touch", "calibration")
        assert flash_one(deployment, "H1", port, micropython=image).outcome == "flashed"
        assert lab.boards["H1"].flash.read(0x1000, 100) == image.read_bytes()[:100]
        assert "calibration" in mpremote(port, "ls")
        assert flash_one(deployment, "H1", port, micropython=image, erase=True).outcome == "flashed"
        assert "calibration" not in mpremote(port, "ls")


@pytest.mark.slow
def test_a_board_that_returns_on_another_port_is_followed(deployment, tmp_path, monkeypatch):
    from iwsn.boards import ports

    with Lab(deployment, blank="s2") as lab:
        board = lab.boards["H1"]
        run = subprocess.run
        names = set()
        monkeypatch.setattr(
            ports, "attached", lambda: [ports.PortInfo(board.port.path, location="1-1")]
        )

        def run_and_replug(command, **options):
            done = run(command, **options)
            if "esptool" in command:
                lab.call(board.replug)
                names.add(board.port.path)
            return done

        monkeypatch.setattr(loader.subprocess, "run", run_and_replug)
        result = flash_one(
            deployment, "H1", board.port.path, micropython=make_image(tmp_path / "m.bin", "esp32s2")
        )
        assert (result.error, result.port) == (None, board.port.path)
        assert len(names) > 1


@pytest.mark.parametrize(
    "content", [b"<html>404</html>" * 9, b"\xe9" + bytes(31) + b"\x32\x54\xcd\xab", b""]
)
def test_what_is_not_a_whole_image_is_refused(tmp_path, content):
    (tmp_path / "m.bin").write_bytes(content)
    with pytest.raises(InputError, match="not a whole MicroPython image"):
        Image.read(tmp_path / "m.bin")


def test_a_board_that_cannot_reset_itself_gets_instructions():
    error = LoaderError(
        "COM3",
        "A fatal error occurred: Failed to connect to ESP32: Wrong boot mode detected (0x13)!",
    )
    assert "Hold BOOT, tap RESET, and add --no-reset" in str(error)


@pytest.mark.parametrize(
    ("chip", "reset"), [("esp32s3", "watchdog-reset"), ("esp32c6", "hard-reset")]
)
def test_usb_jtag_boards_leave_the_loader_by_watchdog_where_they_can(
    tmp_path, monkeypatch, chip, reset
):
    endings = []
    monkeypatch.setattr(Loader, "_run", lambda self, *arguments, after: endings.append(after))
    image = Image.read(make_image(tmp_path / "m.bin", chip))
    Loader("port", None).install(
        ProbedChip(CHIPS[chip], "", FLASH_BYTES, usb_jtag=True), image, erase=False
    )
    assert endings == [reset]
