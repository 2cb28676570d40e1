"""Telling apart the chips of one batch, whose `machine.unique_id()` is the same."""

import json

import pytest
from networks import deploy, tiny_plan
from released import released_iwsn
from rigs import flash_one, make_image, repl_on

from iwsn.deployment.folder import Deployment
from iwsn.virtual.lab.lab import Lab

pytestmark = pytest.mark.slow


@pytest.fixture
def deployment(tmp_path):
    """With only the settings that the first release knows."""
    path = deploy(tmp_path / "d", tiny_plan()).path / "plan.json"
    plan = json.loads(path.read_text())
    path.write_text(json.dumps(plan | {"network": {"period": 0.5}}))
    return Deployment(path.parent)


def nodes_by_mac(deployment):
    return {mac: record.node for mac, record in deployment.boards().items()}


@pytest.mark.parametrize("chip", ["esp32c5", "esp32c6", "esp32h2"])
def test_boards_of_one_batch_go_by_esptools_mac(tmp_path, chip):
    deployment = deploy(tmp_path / "d", tiny_plan(radio="xbee" if chip == "esp32h2" else "espnow"))
    with Lab(deployment, chip=chip) as lab:
        ids = set()
        for node in ("H1", "H2"):
            with repl_on(lab.ports[node]) as repl:
                ids.add(repl.value("__import__('machine').unique_id()"))
        assert len(ids) == 1
        image = make_image(tmp_path / "m.bin", chip)
        assert flash_one(deployment, "H1", lab.ports["H1"], micropython=image).error is None
        assert flash_one(deployment, "H2", lab.ports["H2"], overwrite=True).error is None
        assert nodes_by_mac(deployment) == {lab.boards[n].mac.hex(":"): n for n in ("H1", "H2")}


def test_a_cable_does_not_bring_an_older_links_key_back(deployment):
    keys = deployment.path / "keys.json"
    with Lab(deployment) as lab:
        assert flash_one(deployment, "H1", lab.ports["H1"]).error is None
        backup = keys.read_bytes()
        deployment.keyring.rekey()
        assert flash_one(deployment, "H1", lab.ports["H1"]).outcome == "flashed"
        keys.write_bytes(backup)
        refusal = flash_one(Deployment(deployment.path), "H1", lab.ports["H1"]).error
    assert "has a newer links' key" in str(refusal)


def test_the_first_releases_record_finds_its_board_and_no_other(deployment):
    with Lab(deployment, chip="c6") as lab:
        first, second = lab.ports["H1"], lab.ports["H2"]
        released_iwsn("flash", deployment.path, "--node", "H1", "--port", first)
        (old_id,) = json.loads((deployment.path / "boards.json").read_text())["boards"]
        assert ":ff:fe:" in old_id
        assert "add --replace" in str(flash_one(deployment, "H1", second).error)
        assert "add --overwrite" in str(flash_one(deployment, "H2", first).error)
        assert flash_one(deployment, "H2", second).error is None
        assert nodes_by_mac(deployment)[old_id] == "H1"
        assert flash_one(deployment, "H1", first).error is None
        assert nodes_by_mac(deployment) == {lab.boards[n].mac.hex(":"): n for n in ("H1", "H2")}


def test_a_board_whose_record_the_first_release_lost_is_taken_back(deployment):
    with Lab(deployment, chip="c6") as lab:
        for node in ("H1", "H2"):
            port = lab.ports[node]
            released_iwsn("flash", deployment.path, "--node", node, "--port", port, "--overwrite")
        assert list(nodes_by_mac(deployment).values()) == ["H2"]
        for node in ("H1", "H2"):
            assert flash_one(deployment, node, lab.ports[node]).error is None
        assert nodes_by_mac(deployment) == {lab.boards[n].mac.hex(":"): n for n in ("H1", "H2")}
