"""A node blinks by radio and tells its links' signal, and stops by itself."""

import pytest
from networks import deploy, tiny_plan

from iwsn import Simulation
from iwsn.operations.identify import identify_node

LED = 2


def identified(network, node, seconds):
    """Each sighting with its time, and whether there was any answer."""
    sightings, deadline = [], network.now + seconds
    answered = identify_node(
        network,
        network.deployment,
        node,
        lambda sighting: sightings.append((network.now, sighting)),
        lambda: network.now >= deadline,
    )
    return sightings, answered


def watch_led(network, node):
    """The set of levels that the LED's pin has from now on."""
    levels = set()

    def look():
        levels.add(network.boards[node].hardware.driven.get(LED))
        network.after(0.1, look)

    look()
    return levels


@pytest.fixture
def network(tmp_path):
    network = Simulation(deploy(tmp_path, tiny_plan(period=10, led_pin=LED)))
    network.poll(30)
    return network


def test_only_the_named_node_blinks_and_it_goes_dark_afterwards(network):
    named, other = watch_led(network, "A1"), watch_led(network, "H1")
    sightings, answered = identified(network, "A1", 5)
    assert answered
    assert (named, other) == ({None, True, False}, {None})
    assert all(sighting.blinking for _, sighting in sightings)
    network.poll(0.5)
    assert network.boards["A1"].hardware.driven.get(LED) is None


def test_the_signal_follows_the_air_within_seconds(network):
    hearers = network.air.hearers
    network.after(3, hearers["H2"].update, {"A1": hearers["H2"]["A1"]._replace(rssi=-91)})
    sightings, _ = identified(network, "A1", 7)
    first, last = sightings[0][1].links, sightings[-1][1].links
    assert [(link.parent, link.in_use, link.good) for link in first] == [
        ("H1", True, True),
        ("H2", False, True),
    ]
    assert (last[1].rssi, last[1].good) == (-91, False)


def test_a_node_stops_blinking_when_the_host_has_gone(network):
    network.after(2, setattr, network, "host_present", False)
    identified(network, "H2", 14)
    assert watch_led(network, "H2") == {None}


def test_a_dead_node_is_said_not_to_answer(network):
    network.power_off("A1")
    sightings, answered = identified(network, "A1", 8)
    assert (answered, [sighting.heard for _, sighting in sightings]) == (False, [False])


def test_a_sleeper_answers_at_its_next_wake_and_then_sleeps_again(tmp_path):
    network = Simulation(deploy(tmp_path, tiny_plan(period=30, sleep="deep", led_pin=LED)))
    network.poll(100)
    sightings, _ = identified(network, "A1", 45)
    heard = [time for time, sighting in sightings if sighting.heard]
    assert len(heard) >= 10
    assert heard[0] < 100 + 33
    wakes = network.boards["A1"].wakes
    network.poll(70)
    assert network.boards["A1"].wakes >= wakes + 2
