"""Updates from a folder that is not the only one: a copy, or a backup that has been restored."""

import pytest
from networks import tiny_plan
from storms.plant import Plant

from iwsn.deployment.folder import Deployment
from iwsn.errors import IwsnError
from iwsn.monitor.heard_stamps import HeardStamps

pytestmark = pytest.mark.slow


@pytest.fixture
def plant(tmp_path, request):
    """It runs from folder b, which is a copy of a."""
    plant = Plant(tmp_path / "a", tiny_plan(period=2, **getattr(request, "param", {})))
    plant.poll(10)
    plant.copy_folder(tmp_path / "b")
    plant.move_to(tmp_path / "b")
    yield plant
    plant.host.close()


def outcomes(results):
    return {result.outcome for result in results.values()}


def keys_in_use(plant):
    return {board.node.tuned_to["key"] for board in plant.boards.values()}


def test_a_folder_from_before_a_rekey_never_brings_the_old_key_back(plant, tmp_path):
    first = keys_in_use(plant)
    assert outcomes(plant.update(rekey=True)) == {"updated"}
    second = keys_in_use(plant)
    plant.move_to(tmp_path / "a")
    for nodes in ((), ("H1",)):
        with pytest.raises(IwsnError, match=r"does not know.* iwsn update --rekey"):
            plant.update(*nodes)
    assert keys_in_use(plant) == second
    assert outcomes(plant.update(rekey=True)) == {"updated"}
    assert len(first | second | keys_in_use(plant)) == 3


def test_another_folders_update_is_heard_of_asked_for_and_warned_of(plant, tmp_path):
    plant.replan(tiny_plan(period=3))
    warnings = []
    assert outcomes(plant.update(warn=warnings.append)) == {"updated"}
    assert warnings == []
    plant.move_to(tmp_path / "a")
    assert set(Deployment(plant.folder).status().values()) == {"current"}
    plant.poll(25)
    HeardStamps(plant.folder, plant.host.station).look()
    assert set(Deployment(plant.folder).status().values()) == {"stale"}

    def warn(text):
        node = text.split()[0]
        warnings.append((node, plant.boards[node].node.period_ms))

    assert outcomes(plant.update(warn=warn)) == {"updated"}
    assert sorted(warnings) == [(node, 3000) for node in sorted(plant.boards)]
    assert set(Deployment(plant.folder).status().values()) == {"current"}


def test_a_record_that_calls_all_current_strands_nobody_on_another_channel(plant, tmp_path):
    plant.replan(tiny_plan(period=2, channel=6))
    assert outcomes(plant.update()) == {"updated"}
    plant.move_to(tmp_path / "a")
    plant.power_off("A1")
    with pytest.raises(IwsnError, match="no answer from A1"):
        plant.update()
    plant.power_on("A1")
    assert outcomes(plant.update()) == {"updated"}


def test_a_node_that_is_off_is_not_called_current(plant):
    plant.power_off("A1")
    results = plant.update()
    assert (results["A1"].reason, results["H1"].outcome) == ("it does not answer", "current")
