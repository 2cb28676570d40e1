"""Drills back to back judge as drills one by one do, with only one head out at a time."""

import itertools

from networks import deploy, plan_of

from iwsn import Simulation
from iwsn.operations.drill import run_drills, run_drills_back_to_back

# Two wings, which share nothing but the gateway between them.
HEADS = {
    "E1": (60, 20, "G1", "E2"),
    "E2": (60, -20, "G1", "E1"),
    "W1": (-60, 20, "G1", "W2"),
    "W2": (-60, -20, "G1", "W1"),
}
SENSORS = {
    "e1": (65, 10, "E1", "E2"),
    "e2": (65, -10, "E2", "E1"),
    "w1": (-65, 10, "W1", "W2"),
    "w2": (-65, -10, "W2", "W1"),
}


def outcome(verdict):
    return verdict.head, verdict.passed, verdict.moved, verdict.stranded, verdict.lost


def test_back_to_back_is_quicker_and_finds_the_same_broken_backup(tmp_path):
    deployment = deploy(tmp_path, plan_of(HEADS, SENSORS, period=10))
    slow, quick = Simulation(deployment), Simulation(deployment)
    for network in (slow, quick):
        network.cut("w1", "W2")
    outages = []
    silence = quick.silence

    def watched_silence(head, seconds):
        outages.append((head, quick.now, seconds))
        silence(head, seconds)

    quick.silence = watched_silence
    expected = list(map(outcome, run_drills(slow, list(HEADS))))
    found = list(map(outcome, run_drills_back_to_back(quick, list(HEADS), lambda head: [])))
    assert found == expected
    assert [head for head, passed, *_ in found if not passed] == ["W1"]
    assert quick.now < 0.85 * slow.now
    assert [head for head, *_ in outages] == ["E1", "W1", "E2", "W2"]
    for (_, start, seconds), (_, next_start, _) in itertools.pairwise(outages):
        assert next_start >= start + seconds
