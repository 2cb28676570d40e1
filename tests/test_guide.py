"""The guide's commands, taken from its pages, do what it says.

With IWSN_WHOLE_GUIDE=1, the lab also runs the surveys and drills, which take minutes.
"""

import http.server
import json
import os
import re
import shlex
import shutil
import subprocess
import threading

import click
import pytest
from guide_reader import GUIDE, Reader, blocks, first_missing, pages
from rigs import eventually

from iwsn.cli import iwsn

DESK, *PLANT = pages()
UNIT = next(block.text for block in blocks("service.md") if block.kind == "ini")


@pytest.fixture
def webhook():
    """A recipient of notifications: its URL, and the titles that it has got."""
    titles = []

    class Hook(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            titles.append(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["title"])
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Hook) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"json://127.0.0.1:{server.server_port}/", titles
        server.shutdown()


@pytest.mark.slow
def test_three_boards_on_a_desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Reader(monkeypatch) as reader:
        reader.follow(DESK)
    assert reader.untrue == []


@pytest.mark.slow
def test_a_plant_from_its_table_to_an_alarm_and_the_routine_jobs(tmp_path, monkeypatch, webhook):
    monkeypatch.chdir(tmp_path)
    url, titles = webhook
    with Reader(monkeypatch, notify_url=url, thorough="IWSN_WHOLE_GUIDE" in os.environ) as reader:
        for page in PLANT:
            reader.follow(page)
        assert reader.untrue == []
        eventually(lambda: any("PT-202" in title for title in titles))
    assert (tmp_path / "backups/plant-2027-03-01/site.toml").exists()


def test_the_reader_notices_what_was_not_printed():
    shown = "H1: passed; failover 155 ms, 0 readings lost\n...\nPT-202 is 5 bar"
    printed = "H3: passed;  failover 90 ms, 0 readings lost\nmore\nPT-202 is 5.01 bar"
    assert first_missing(shown, printed) is None
    for right, wrong in ("passed", "FAILED"), (" 0 readings", " 2 readings"), ("202", "203"):
        assert first_missing(shown, printed.replace(right, wrong))


def test_the_contents_list_every_page():
    assert {"README.md", *pages()} == {path.name for path in GUIDE.glob("*.md")}


def parse(command_line):
    """The flags of an iwsn command, which is not run."""
    name, *words = shlex.split(command_line.partition(" > ")[0], comments=True)
    command = iwsn.get_command(click.Context(iwsn), name)
    return command.make_context(name, words).params


@pytest.mark.parametrize("page", ["../../README.md", "README.md", *pages()])
def test_the_commands_that_are_not_run_have_real_flags(page):
    for block in blocks(page):
        for command_line in re.findall(r"(?m)^(?:\$ |sudo -u iwsn \S*)?iwsn (.*)", block.text):
            assert parse(command_line)


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="there is no systemd here")
def test_systemd_finds_nothing_wrong_with_the_unit(tmp_path):
    unit = tmp_path / "iwsn.service"
    unit.write_text(UNIT.replace("/opt/iwsn/bin/iwsn", shutil.which("true")))
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (done.returncode, unit.name in done.stderr) == (0, False), done.stderr


def test_the_service_serves_the_page_and_sends_notifications(monkeypatch):
    secrets = next(block.text for block in blocks("service.md") if "IWSN_NOTIFY=" in block.text)
    for name, value in re.findall(r'(\w+)="(.*)"', secrets):
        monkeypatch.setenv(name, value)
    flags = parse(re.search(r"ExecStart=\S+ (.*)", UNIT.replace("\\\n", ""))[1])
    assert "EnvironmentFile=/etc/iwsn.env" in UNIT
    assert flags["web"] and flags["web_control"] and flags["notify"] and flags["heartbeat"]
    assert flags["opcua_user"] == "dcs"
