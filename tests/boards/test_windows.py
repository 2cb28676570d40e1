"""What differs on Windows, with its answers injected. None of this runs on Windows itself."""

import ntpath
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from iwsn import files
from iwsn.boards import loader, ports
from iwsn.errors import InputError

# The libraries that have their own code for Windows are imported first.
WITHOUT_POSIX = """
import asyncio, click, filelock, importlib, mpremote.transport_serial, pkgutil, sys
sys.modules.update(dict.fromkeys(["fcntl", "pty", "resource", "termios", "tty", "micropython_run"]))
import iwsn.cli, iwsn.virtual.air
sys.platform, real = "win32", sys.platform
for name in ("pty_port", "processor"):
    importlib.import_module("iwsn.virtual.lab." + name)
sys.platform = real
for module in pkgutil.walk_packages(iwsn.__path__, "iwsn."):
    if module.name.rpartition(".")[2] not in ("launcher", "__main__"):
        importlib.import_module(module.name)
iwsn.cli.main()
"""


@pytest.mark.slow
def test_without_posix_every_module_imports_and_the_demo_is_simulated(tmp_path):
    command = [sys.executable, "-c", WITHOUT_POSIX, "demo", "-o", tmp_path / "demo"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300)
    assert done.returncode == 0, done.stderr
    assert "The rest runs in the simulator" in done.stderr
    assert "All clear: PT-301" in done.stdout
    assert "PASSED" in done.stdout


@pytest.fixture
def com_ports(monkeypatch):
    """Windows' list of ports, to fill. As there, a port's name exists in every folder."""
    names = []
    listed = lambda: [SimpleNamespace(device=name, vid=None) for name in names]  # noqa: E731
    paths = SimpleNamespace(exists=lambda name: True, abspath=ntpath.abspath)
    monkeypatch.setattr(ports, "_WINDOWS", True)
    monkeypatch.setattr(ports, "os", SimpleNamespace(path=paths))
    monkeypatch.setattr(ports.list_ports, "comports", listed)
    return names


@pytest.mark.parametrize("typed", ["COM3", "com3", r"\\.\COM3"])
def test_com3_reaches_esptool_as_com3(com_ports, monkeypatch, typed):
    commands = []
    com_ports.append("COM3")
    done = subprocess.CompletedProcess([], 0, "")
    monkeypatch.setattr(subprocess, "run", lambda command, **_: commands.append(command) or done)
    loader.Loader(typed, None).leave()
    assert commands[0][3:5] == ["--port", "COM3"]


def test_a_com_port_is_awaited_until_windows_lists_it(com_ports, monkeypatch):
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)

    def sleep(seconds):
        clock.now += seconds
        com_ports[:] = ["COM12"] * (clock.now > 8)

    clock.sleep = sleep
    monkeypatch.setattr(ports, "time", clock)
    assert ports.find_again("COM12", None) == "COM12"
    assert clock.now > 8
    assert ports.attached("com*") == [ports.PortInfo("COM12")]


def test_two_spellings_of_a_com_port_are_one_port(com_ports, tmp_path):
    (tmp_path / "ports.json").write_text('{"H1": "COM3", "H2": "com3"}')
    with pytest.raises(InputError, match="both on"):
        ports.read_ports_file(tmp_path / "ports.json")


@pytest.mark.parametrize("winerror", [5, 32])
def test_a_held_file_is_waited_for_and_then_named(tmp_path, monkeypatch, winerror):
    path, replace, refusals = tmp_path / "plan.json", os.replace, [3]

    def held(*names):
        if refusals[0]:
            refusals[0] -= 1
            error = PermissionError(13, "Access is denied")
            error.winerror = winerror
            raise error
        replace(*names)

    monkeypatch.setattr(os, "replace", held)
    files.write_atomic(path, "old")
    refusals[0] = -1
    monkeypatch.setattr(files, "_HELD_PATIENCE_S", 0.1)
    with pytest.raises(InputError, match=r"plan\.json: another program holds it open"):
        files.write_atomic(path, "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
