"""Plan, flash, monitor and drill with Windows Python under Wine, against the lab's ports.

It needs `wine` and `micromamba` on the PATH, and keeps 2 GB in --cache. The lab runs on Linux,
and Wine gives its ptys to iwsn as COM ports. Wine is not Windows: this shows that iwsn's Windows
code runs, and says nothing of USB drivers or of the reset lines.
"""

import argparse
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from iwsn import Deployment, Lab

ROOT = Path(__file__).parents[1]
PYTHON_VERSION = "3.12"
# Later builds need bcryptprimitives.dll, which Wine 8 lacks.
OLD_CRYPTOGRAPHY = "cryptography==42.0.5"
# Wine gives the lower numbers to the computer's own serial ports.
FIRST_COM_PORT = 40
COMMAND_S = 600
SENSORS = "id,x,y,period\nTT-101,10,10,1\nΔp-7,30,14,1\n"

# Where Wine differs from Windows under pyserial. It lacks the part of SetupAPI that lists ports,
# and it fails a read that times out, which on Windows succeeds with no bytes.
WINE_QUIRKS = """
import os, sys, types
from serial import win32
from serial.tools.list_ports_common import ListPortInfo

stub = sys.modules["serial.tools.list_ports_windows"] = types.ModuleType("list_ports_windows")
stub.comports = lambda include_links=False: [
    ListPortInfo(name, skip_link_detection=True) for name in os.environ["COM_PORTS"].split()
]

ERROR_TIMEOUT = 1460
result_of = win32.GetOverlappedResult
win32.GetOverlappedResult = lambda *call: result_of(*call) or win32.GetLastError() == ERROR_TIMEOUT
"""


class Wine:
    """A Windows Python that imports this checkout."""

    def __init__(self, cache: Path) -> None:
        self._home, self._packages = cache / "python", cache / "packages"
        paths = (ROOT / "host", ROOT / "firmware", self._packages)
        self._environment = os.environ | {
            "WINEPREFIX": str(cache / "prefix"),
            "WINEDEBUG": "-all",
            # Wine's own C library lacks functions that numpy calls.
            "WINEDLLOVERRIDES": "ucrtbase=n,b;mscoree=;mshtml=",
            "PYTHONPATH": ";".join(map(windows_path, paths)),
            "PYTHONPYCACHEPREFIX": windows_path(cache / "bytecode"),
            "NUMBA_CACHE_DIR": windows_path(cache / "solver"),
            "COM_PORTS": "",
        }
        if not (cache / "ready").exists():
            self._install(cache / "wheels")
            (cache / "ready").touch()
        (self._packages / "sitecustomize.py").write_text(WINE_QUIRKS)

    def connect(self, ports: dict[str, str]) -> dict[str, str]:
        """Give each node's pty a COM port, and return those."""
        names = {node: f"COM{number}" for number, node in enumerate(ports, FIRST_COM_PORT)}
        for node, name in names.items():
            key = r"HKLM\Software\Wine\Ports"
            self._call("wine", "reg", "add", key, "/v", name, "/d", ports[node], "/f")
        self.stop()  # Wine reads its ports as it starts.
        self._environment["COM_PORTS"] = " ".join(names.values())
        return names

    def start(self, folder: Path, *arguments: str) -> "subprocess.Popen[bytes]":
        print("iwsn", *arguments, flush=True)
        command = ["wine", str(self._home / "python.exe"), "-m", "iwsn", *arguments]
        # Windows Python cannot start on a file of Linux's in place of a standard stream.
        return subprocess.Popen(
            command,
            cwd=folder,
            env=self._environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        )

    def iwsn(self, folder: Path, *arguments: str) -> str:
        return finish(self.start(folder, *arguments))

    def stop(self) -> None:
        subprocess.run(["wineserver", "--kill", "--wait"], env=self._environment, check=False)

    def _install(self, wheels: Path) -> None:
        python = f"python={PYTHON_VERSION}"
        where = ("--prefix", self._home, "--platform", "win-64", "--channel", "conda-forge")
        self._call("micromamba", "create", "--yes", "--quiet", *where, python)
        (self._home / "DLLs/_wmi.pyd").unlink(missing_ok=True)  # It hangs under Wine.
        project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
        pip = (sys.executable, "-m", "pip", "--quiet")
        # pip takes only wheels for another platform, and esptool publishes none.
        esptool = [each for each in project["dependencies"] if each.startswith("esptool")]
        self._call(*pip, "wheel", "--no-deps", "--wheel-dir", wheels, *esptool)
        platform = ("--platform", "win_amd64", "--python-version", PYTHON_VERSION)
        target = ("--only-binary", ":all:", "--find-links", wheels, "--target", self._packages)
        # pip judges markers by this computer, and so would leave out click's colorama.
        self._call(*pip, "install", *platform, *target, *project["dependencies"], "colorama")
        self._call(*pip, "install", *platform, *target, "--upgrade", "--no-deps", OLD_CRYPTOGRAPHY)
        # The checkout is on the path, and iwsn asks only for its version.
        installed = self._packages / f"iwsn-{project['version']}.dist-info"
        installed.mkdir(exist_ok=True)
        (installed / "METADATA").write_text(f"Name: iwsn\nVersion: {project['version']}\n")

    def _call(self, *command: object) -> None:
        words = list(map(str, command))
        environment = self._environment if words[0] == "wine" else None
        subprocess.run(words, env=environment, stdout=subprocess.DEVNULL, check=True)


def windows_path(path: Path) -> str:
    return "Z:" + str(path.resolve()).replace("/", "\\")


def finish(process: "subprocess.Popen[bytes]") -> str:
    printed, said = (text.decode(errors="replace") for text in process.communicate(b"", COMMAND_S))
    if process.returncode or "Traceback" in said:
        raise SystemExit(f"It exited with {process.returncode}:\n{printed}{said}")
    return printed


def require(condition: object, what: str) -> None:
    if not condition:
        raise SystemExit(f"FAILED: {what}")
    print(f"  ok: {what}", flush=True)


def monitor_until_ctrl_c(wine: Wine, folder: Path, gateway: str) -> None:
    monitor = wine.start(folder, "monitor", "plant", "--port", gateway, "--json")
    assert monitor.stdout
    unheard = {"TT-101", "Δp-7"}
    while unheard and (line := monitor.stdout.readline()):
        if (event := json.loads(line))["event"] == "reading":
            unheard.discard(event["node"])
    if unheard:
        finish(monitor)
    require(not unheard, "every sensor's readings arrive")
    verdict = wine.iwsn(folder, "drill", "plant", "--port", gateway, "--head", "H1")
    require("PASSED" in verdict, "a drill passes through the running monitor")
    monitor.send_signal(signal.SIGINT)  # Wine turns this into Windows's Ctrl-C.
    finish(monitor)
    require(
        not list(folder.glob("plant/.monitors/*.json")), "Ctrl-C ends the monitor in good order"
    )


def run_the_chain(wine: Wine, folder: Path) -> None:
    (folder / "sensors.csv").write_text(SENSORS, encoding="utf-8")
    wine.iwsn(folder, "plan", "sensors.csv", "--gateway", "0,0", "--period", "1", "-o", "plant")
    deployment = Deployment(folder / "plant")
    with Lab(deployment) as lab:
        ports = wine.connect(lab.ports)
        (folder / "ports.json").write_text(json.dumps(ports))
        wine.iwsn(folder, "flash", "plant", "--ports", "ports.json")
        states = set(deployment.status().values())
        require(states == {"current"}, "Windows flashes the same files as Linux would")
        monitor_until_ctrl_c(wine, folder, ports["G1"])
        verdicts = wine.iwsn(folder, "drill", "plant", "--port", ports["G1"], "--all")
        require("PASSED" in verdicts, "every head passes its drill")
    require("TT-101" in wine.iwsn(folder, "readings", "plant"), "the readings are in the store")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, default=ROOT / "build/windows")
    cache = parser.parse_args().cache.resolve()
    if missing := [name for name in ("wine", "micromamba") if not shutil.which(name)]:
        raise SystemExit(f"Install {' and '.join(missing)} first.")
    cache.mkdir(parents=True, exist_ok=True)
    wine = Wine(cache)
    try:
        with tempfile.TemporaryDirectory(prefix="iwsn on Windows ") as scratch:
            run_the_chain(wine, Path(scratch))
    finally:
        wine.stop()


if __name__ == "__main__":
    main()
