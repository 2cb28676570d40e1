"""--verbose says what was done, and gives away no secret."""

import json

import pytest
from networks import deploy, tiny_plan

from iwsn.cli.verbose import masked


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("key " + "0a1B" * 8 + ".", "key <masked>."),
        ("to mqtts://plant:p#ss@broker/works now", "to mqtts://<masked> now"),
        ("ntfy://token@host/topic", "ntfy://<masked>"),
        ("opening socket://127.0.0.1:7000", "opening socket://127.0.0.1:7000"),
        ("stamp 0a1b2c3d of a4:cf:12:00:00:01", "stamp 0a1b2c3d of a4:cf:12:00:00:01"),
    ],
)
def test_what_may_be_a_secret_is_masked(text, shown):
    assert masked(text) == shown


@pytest.mark.slow
def test_the_log_goes_to_standard_error_and_holds_no_key(iwsn, tmp_path):
    deployment = deploy(tmp_path, tiny_plan(period=2))
    done = iwsn("drill", tmp_path, "--simulate", "--head", "H1", "--json", "--verbose")
    assert json.loads(done.stdout)["passed"]
    assert "iwsn.operations.outage: H1: silent by command" in done.stderr
    assert f"iwsn.files: reading {tmp_path / 'secret.key'}" in done.stderr
    secret = json.loads((tmp_path / "secret.key").read_text())["key"]
    assert secret[:16] not in done.stderr
    assert deployment.board_config("H1")["key"][:16] not in done.stderr


@pytest.mark.slow
def test_a_failure_says_where_it_arose(iwsn, tmp_path):
    done = iwsn("--verbose", "check", tmp_path, status=2)
    assert "iwsn: InputError at " in done.stderr
    assert "iwsn: " not in iwsn("check", tmp_path, status=2).stderr
