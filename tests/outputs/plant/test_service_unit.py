"""The manual's systemd unit."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from iwsn.cli.monitor import monitor

MANUAL = Path(__file__).parents[3] / "docs/guide/service.md"
UNIT = re.search(r"```ini\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.S)[1]


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="there is no systemd here")
def test_systemd_finds_nothing_wrong_with_it(tmp_path):
    unit = tmp_path / "iwsn.service"
    unit.write_text(UNIT.replace("/opt/iwsn/bin/iwsn", shutil.which("true")))
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (done.returncode, unit.name in done.stderr) == (0, False), done.stderr


def test_its_flags_are_the_monitors():
    command = re.search(r"ExecStart=\S+ monitor (.*)", UNIT.replace("\\\n", ""))[1]
    assert monitor.make_context("monitor", shlex.split(command)).params["opcua_user"] == "dcs"
