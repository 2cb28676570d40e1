#!/usr/bin/env python3
"""Set up .venv with only Python 3.11 or later, and run something in it.

python3 run.py demo      or any other iwsn command
python3 run.py test      the tests; further arguments go to pytest
python3 run.py quick     those that take under half a second each
python3 run.py lint      ruff on all code, mypy on the source
"""

import hashlib
import os
import shutil
import signal
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
STUBS = VENV / "esp32-stubs"
# Each test file stays with one process, and the files start in the order of tests/conftest.py.
BY_FILE = ("--dist=loadfile", "--no-loadscope-reorder")
BROWSERS = ("chromium", "chromium-browser", "google-chrome")


def module(*arguments: object, cwd: Path | None = ROOT) -> None:
    """Run a module of the environment, and stop if it fails."""
    if status := subprocess.call([str(PYTHON), "-m", *map(str, arguments)], cwd=cwd):
        sys.exit(status)


def install(extras: str) -> None:
    """Install the project, unless that has been done since pyproject.toml last changed."""
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)).hexdigest()
    marker = VENV / f"installed-{extras}"
    if marker.exists() and marker.read_text() == wanted:
        return
    print(f"Installing into {VENV}. This takes a minute or two, once.", file=sys.stderr)
    if not PYTHON.exists():
        venv.create(VENV, with_pip=True)
    module("pip", "install", "--quiet", "--disable-pip-version-check", "--editable", f".[{extras}]")
    marker.write_text(wanted)


def apt_install(package: str) -> None:
    if sys.platform == "linux" and shutil.which("apt-get") and os.geteuid() == 0:
        subprocess.call(["apt-get", "update", "-qq"])
        subprocess.call(["apt-get", "install", "-qq", "-y", "--no-install-recommends", package])


def install_browser() -> None:
    if not any(map(shutil.which, BROWSERS)):
        apt_install("chromium")
    if not any(map(shutil.which, BROWSERS)):
        module("playwright", "install", "chromium")


def install_serial_server() -> None:
    """For the tests of a gateway on the network, which skip without it."""
    if not shutil.which("ser2net", path=f"{os.environ.get('PATH')}{os.pathsep}/usr/sbin"):
        apt_install("ser2net")


def install_plant_clients() -> None:
    """Modbus and OPC UA clients that share no code with the servers. Tests skip without them."""
    if not shutil.which("mbpoll"):
        apt_install("mbpoll")
    folder, npm = VENV / "opcua-client", shutil.which("npm", path=PYTHON.parent)
    if npm and not (folder / "node_modules/node-opcua-client").exists():
        quiet = ("--no-package-lock", "--no-audit", "--no-fund", "--ignore-scripts")
        subprocess.call([npm, "install", "--prefix", str(folder), *quiet, "node-opcua-client@2"])


def lint() -> None:
    module("ruff", "check")
    module("ruff", "format", "--check")
    module("mypy")
    # All but the lab and the benchmarks must hold on Windows too.
    windows = ("--platform", "win32", "--cache-dir", ".mypy_cache/win32")
    module("mypy", *windows, "--follow-imports", "silent", "--exclude", "/lab/", "host", "run.py")
    # The stubs replace the standard library's, so they get a folder and a run of their own.
    if not STUBS.exists():
        module("pip", "install", "--quiet", "--target", STUBS, "micropython-esp32-stubs==1.29.*")
    module("mypy", "--config-file", "firmware/mypy.ini")


def main() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("iwsn needs Python 3.11 or later.")
    command, *rest = sys.argv[1:] or ["--help"]
    if command == "test":
        install("dev")
        install_browser()
        install_plant_clients()
        install_serial_server()
        # More processes than cores, since the lab's tests mostly wait.
        module("pytest", "--numprocesses=5", *BY_FILE, *rest)
    elif command == "quick":
        install("dev")
        module("pytest", "--numprocesses=2", *BY_FILE, "-m", "not slow", *rest)
    elif command == "lint":
        install("dev")
        lint()
    else:
        install("lab,mqtt,modbus,opcua,notify,gis,pdf")
        if os.name == "posix":  # So that Ctrl-C goes to the command alone.
            os.execv(PYTHON, [str(PYTHON), "-m", "iwsn", command, *rest])
        # Windows gives Ctrl-C to both. A handler, unlike SIG_IGN, is not passed on to the command.
        signal.signal(signal.SIGINT, lambda *_: None)
        module("iwsn", command, *rest, cwd=None)


if __name__ == "__main__":
    main()
