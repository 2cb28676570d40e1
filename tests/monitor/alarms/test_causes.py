"""One cause makes one alarm, in a simulated network."""

import pytest
from networks import HEADS, SENSORS, deploy, plan_of

from iwsn.operations.drill import run_drills
from iwsn.virtual.simulator.simulator import Simulation

pytestmark = pytest.mark.slow
PERIOD = 2


@pytest.fixture
def network(tmp_path):
    return settled(tmp_path, plan_of(period=PERIOD))


def settled(folder, plan, seconds=20, **settings):
    network = Simulation(deploy(folder, plan), seed=1, **settings)
    assert alarms(network, seconds) == []
    return network


def alarms(network, seconds):
    return [event for event in network.poll(seconds) if event["event"] == "alarm"]


def told(found):
    return [(alarm["node"], alarm["kind"], alarm["active"]) for alarm in found]


@pytest.mark.parametrize(
    ("head", "affected"),
    [("H1", {"H2", "H3", "H4", "A1", "A2", "B1"}), ("H3", {"C1", "Δp-7", "D1"})],
)
def test_a_dead_head_is_named_within_two_intervals_and_5_s(network, head, affected):
    network.power_off(head)
    died, found = network.now, alarms(network, 60)
    assert told(found) == [(head, "dead", True)]
    assert found[0]["time"] - died <= 2 * PERIOD + 5
    assert set(found[0]["affected"]) == affected
    assert "Readings still arrive" in found[0]["message"]
    network.power_on(head)
    assert told(alarms(network, 60)) == [(head, "dead", False)]


def test_a_doubt_among_many_heads_costs_few_pings(tmp_path):
    heads = {f"H{n}": (20 + n, 20, "G1", f"H{(n + 1) % 30}") for n in range(30)}
    sensors = {f"S{n}": (20 + n, 30, f"H{n}", f"H{n + 1}") for n in range(0, 30, 3)}
    network = settled(tmp_path, plan_of(heads, sensors, period=PERIOD))
    requests, ask = [], network.host.station.ask
    network.host.station.ask = lambda *request: (requests.append(request), ask(*request))
    network.power_off("H0")
    assert told(alarms(network, 2 * PERIOD + 5)) == [("H0", "dead", True)]
    network.poll(10)
    assert 3 <= len(requests) < 10


def test_a_dead_gateway_explains_every_silence(network):
    network.power_off("G1")
    died, found = network.now, alarms(network, 15)
    assert "0 of 4 heads" in network.view.headline(network.now)
    assert told(found + alarms(network, 60)) == [("G1", "dead", True)]
    assert (found[0]["priority"], set(found[0]["affected"])) == ("high", {*HEADS, *SENSORS})
    assert found[0]["time"] > died and "do not arrive from 6 sensors" in found[0]["message"]
    network.power_on("G1")
    assert told(alarms(network, 60)) == [("G1", "dead", False)]


def test_a_gateway_that_only_restarts_raises_nothing(network):
    network.power_off("G1")
    network.after(6, network.power_on, "G1")
    assert alarms(network, 60) == []


def test_a_gateway_that_hears_nobody_is_blamed_and_not_its_heads(network):
    network.partition(["G1"])
    assert told(alarms(network, 60)) == [("G1", "deaf", True)]
    network.partition([])
    assert told(alarms(network, 60)) == [("G1", "deaf", False)]


def test_a_dead_sensor_has_one_alarm_also_for_what_it_did_not_read(network):
    network.power_off("C1")
    assert told(alarms(network, 60)) == [("C1", "dead", True)]
    network.power_on("C1")
    assert told(alarms(network, 30)) == [("C1", "dead", False)]


def test_a_dead_head_hides_no_later_death_but_explains_those_that_it_cuts_off(network):
    network.power_off("H3")
    network.after(15, network.power_off, "C1")
    assert told(alarms(network, 50)) == [("H3", "dead", True), ("C1", "dead", True)]
    network.power_off("H4")
    found = alarms(network, 60)
    assert told(found) == [("H4", "dead", True)]
    assert (found[0]["priority"], found[0]["cut_off"]) == ("high", ["Δp-7", "D1"])


def test_a_head_that_is_only_a_backup_is_found_at_its_next_probe(tmp_path):
    sensors = {name: row for name, row in SENSORS.items() if name != "D1"}
    network = settled(tmp_path, plan_of(sensors=sensors, period=PERIOD))
    network.power_off("H4")
    assert told(alarms(network, 3 * PERIOD + 2 * PERIOD + 5)) == [("H4", "dead", True)]


@pytest.mark.parametrize("parent", ["H3", "H4"])
def test_a_broken_link_is_lost_redundancy_and_no_death(network, parent):
    network.cut("C1", parent)
    assert told(alarms(network, 60)) == [("C1", "lost_redundancy", True)]
    network.mend("C1", parent)
    assert told(alarms(network, 30)) == [("C1", "lost_redundancy", False)]


def test_the_link_between_two_heads_that_back_each_other_up_is_one_cause(network):
    network.cut("H1", "H2")
    (found,) = alarms(network, 60)
    assert {found["node"], *found["affected"]} == {"H1", "H2"}
    network.mend("H1", "H2")
    assert told(alarms(network, 30)) == [(found["node"], "lost_redundancy", False)]


def test_a_head_that_several_nodes_lose_has_the_one_alarm(network):
    for sensor in ("C1", "Δp-7"):
        network.cut(sensor, "H4")
    found = alarms(network, 60)
    assert (told(found), found[0]["affected"]) == ([("H4", "lost_links", True)], ["C1", "Δp-7"])


def test_the_head_of_sleepers_is_named_and_they_are_not(tmp_path):
    network = settled(tmp_path, plan_of(period=20, sleep="light"), 200)
    network.power_off("H3")
    assert told(alarms(network, 45)) == [("H3", "dead", True)]
    network.power_off("A1")
    assert told(alarms(network, 200)) == [("A1", "dead", True)]


def test_a_drill_raises_nothing_but_a_death_meanwhile_does(network):
    heard = []
    network.view.watchers.append(heard.append)
    network.after(1, network.power_off, "D1")
    assert next(run_drills(network, ["H1", "G1"])).passed
    network.silence("G1", 30)
    network.poll(80)
    assert [(e.node, e.condition) for e in heard if e.kind == "alarm"] == [("D1", "dead")]


def test_a_head_that_stays_dead_after_its_drill_is_named(network):
    network.silence("H3", 10)
    network.after(5, network.power_off, "H3")
    assert alarms(network, 10) == []
    assert told(alarms(network, 60)) == [("H3", "dead", True)]


def test_nothing_is_blamed_for_the_hosts_own_absence(network):
    network.host_present = False
    assert alarms(network, 60) == []
    network.host_present = True
    assert alarms(network, 60) == []
