"""A board that cannot run its node is refused before anything is written to it."""

from dataclasses import replace

import pytest
from networks import deploy, tiny_plan
from rigs import flash_one, repl_on

from iwsn.boards import upload
from iwsn.virtual.lab.lab import Lab


@pytest.mark.slow
def test_too_little_heap_and_an_old_micropython_on_a_c6_leave_the_board_empty(
    tmp_path, monkeypatch
):
    deployment, inspect = deploy(tmp_path, tiny_plan()), upload.inspect
    with Lab(deployment, chip="c6", heap_kb=72) as lab:
        assert "this sensor needs about" in str(flash_one(deployment, "A1", lab.ports["A1"]).error)
        monkeypatch.setattr(upload, "inspect", lambda r: replace(inspect(r), version=(1, 25, 0)))
        error = flash_one(deployment, "H1", lab.ports["H1"]).error
        assert "its timer does not run" in str(error)
        assert "Install 1.26" in str(error)
        for node in ("A1", "H1"):
            with repl_on(lab.ports[node]) as repl:
                assert repl.value("__import__('os').listdir()") == []
    assert set(deployment.status().values()) == {"unflashed"}
