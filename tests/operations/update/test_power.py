"""A new transmit power goes by radio, and never strands a node."""

import pytest
from networks import deploy, tiny_plan
from rehearsal import Interrupted, Rehearsal

from iwsn.errors import InputError, IwsnError


def powers(plant):
    return {node: board.radio.power for node, board in plant.boards.items()}


def set_signal(plant, dbm, pairs):
    for sender, receiver in pairs:
        heard = plant.network.air.hearers[sender]
        heard[receiver] = heard[receiver]._replace(rssi=dbm)


@pytest.fixture
def plant(tmp_path):
    """Every link has 40 dB to spare."""
    plant = Rehearsal(tmp_path, tiny_plan(period=2))
    hearers = plant.network.air.hearers
    set_signal(plant, -35, [(a, b) for a in hearers for b in hearers[a]])
    return plant


def test_a_lower_power_reaches_every_node_and_can_be_taken_back(plant):
    plant.replan(tiny_plan(period=2, tx_power=8.5))
    assert plant.outcomes() == {"updated"}
    assert set(powers(plant).values()) == {8.5}
    plant.poll(40)
    assert plant.network.view.nodes["A1"].status.rssi == round(-35 - 11.5)
    plant.replan(tiny_plan(period=2))
    assert plant.outcomes() == {"updated"}
    assert set(powers(plant).values()) == {None}
    plant.assert_nothing_lost()


def test_a_power_at_which_a_sensor_would_not_hear_its_heads_is_refused(plant):
    set_signal(plant, -75, [("H1", "A1"), ("H2", "A1")])
    plant.replan(tiny_plan(period=2, tx_power=2))
    with pytest.raises(IwsnError, match=r"A1 found no planned parent with G1, H1, H2"):
        plant.update()
    assert set(powers(plant).values()) == {None}
    plant.assert_nothing_lost(settle_s=60)


def test_a_trial_ends_by_itself_if_the_update_is_broken_off(plant):
    set_signal(plant, -75, [("H1", "A1"), ("H2", "A1")])
    plant.replan(tiny_plan(period=2, tx_power=2))

    def break_off():
        if powers(plant)["H2"] == 2:
            raise Interrupted
        plant.network.after(0.5, break_off)

    break_off()
    with pytest.raises(Interrupted):
        plant.update()
    plant.poll(400)
    assert set(powers(plant).values()) == {None}
    plant.assert_nothing_lost()


def test_a_sensor_that_is_not_heard_at_its_new_power_goes_back(plant):
    set_signal(plant, -75, [("A1", "H1"), ("A1", "H2"), ("A1", "G1")])
    plant.replan(tiny_plan(period=2, tx_power=2))
    results = plant.update()
    assert (results["A1"].outcome, results["H1"].outcome) == ("failed", "updated")
    assert powers(plant)["A1"] is None
    plant.assert_nothing_lost()


def test_each_radio_has_its_own_steps(tmp_path):
    assert (
        deploy(tmp_path, tiny_plan(radio="xbee", tx_power=-1)).board_config("H1")["tx_power"] == -1
    )
    with pytest.raises(
        InputError, match=r"tx_power is 8.5, which XBee does not have. Give one of -5"
    ):
        tiny_plan(radio="xbee", tx_power=8.5)
