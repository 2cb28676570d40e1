import pytest
from click.testing import CliRunner

from iwsn.cli import iwsn as command
from iwsn.deployment.folder import Deployment
from iwsn.deployment.inventory import BoardRecord, changing_inventory


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run the command in this process, in `tmp_path`, and without the seconds that a map takes."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("iwsn.report.map.draw_map", lambda *_, **__: (b"", b""))

    def invoke(line):
        return CliRunner().invoke(command, line.split(), catch_exceptions=False)

    return invoke


@pytest.fixture
def mark_flashed():
    """Record a board for each node of a folder, as `iwsn flash` would."""

    def mark(folder, prefix="aa"):
        deployment = Deployment(folder)
        with changing_inventory(deployment.path) as boards:
            boards.clear()
            for n, node in enumerate(deployment.plan.roles):
                boards[f"{prefix}:{n}"] = BoardRecord(node, deployment.release(node).stamp)

    return mark
