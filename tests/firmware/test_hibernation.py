"""What deep sleep keeps in RTC memory."""

import pytest
from networks import SENSORS, deploy, plan_of, sequences, tiny_plan

from iwsn.virtual.simulator.simulator import Simulation


def until_asleep(network):
    while network.boards["A1"].driver:
        network.poll(0.1)
    return network.boards["A1"].hardware


@pytest.mark.parametrize("place", [0, 3, 12, 100, -1])
def test_damaged_memory_is_a_new_boot(tmp_path, place):
    network = Simulation(deploy(tmp_path, tiny_plan(period=5, sleep="deep")))
    events = network.poll(30)
    hardware = until_asleep(network)
    memory = bytearray(hardware.recall())
    memory[place] ^= 1
    hardware.remember(bytes(memory))
    events += network.poll(40)
    assert [(boot, numbers[0]) for (_, boot), numbers in sequences(events).items()] == [
        (1, 0),
        (2, 0),
    ]


def test_the_most_links_and_a_full_queue_of_the_widest_readings_fit(tmp_path):
    heads = {f"H{n}": (40, 3 * n, "G1", f"H{(n + 1) % 8}") for n in range(8)}
    plan = plan_of(heads, {"A1": (*SENSORS["A1"][:2], *heads)}, period=1, sleep="deep")
    (tmp_path / "read.py").write_text(f"VALUES = {dict.fromkeys('abcdefgh', '')}\nread = dict\n")
    network = Simulation(deploy(tmp_path, plan))
    network.host_present = False
    network.poll(6)
    sizes = []
    for _ in range(60):
        network.poll(0.5)
        sizes.append(len(until_asleep(network).recall()))
    assert max(sizes) - min(sizes) > 800  # The queue has filled.
    assert max(sizes) <= 2048
