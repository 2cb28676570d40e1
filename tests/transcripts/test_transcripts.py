"""Seeded runs of a small network, held frame by frame against what was recorded.

A restructuring must leave every transcript as it is. After a change of behaviour that is meant,
record them again, and say in the commit why they differ:

    IWSN_RECORD=1 python3 run.py test tests/transcripts
"""

import hashlib
import json
import os
import random
from pathlib import Path

import pytest
from networks import deploy, plan_of

from iwsn import Simulation
from iwsn.release import build as release
from iwsn.virtual.simulator import processor

HERE = Path(__file__).parent

# Each network's settings, and the seconds of each step of its run.
NETWORKS = {
    "espnow": ({"period": 1}, 6),
    "xbee": ({"period": 3, "radio": "xbee"}, 12),
    "light-sleep": ({"period": 10, "sleep": "light"}, 30),
    "deep-sleep": ({"period": 30, "sleep": "deep"}, 70),
}


@pytest.fixture(autouse=True)
def nothing_left_to_chance(monkeypatch):
    """Fix the keys, the processor's costs, and the release, whose stamp follows its bytecode."""
    chance = random.Random(0)
    monkeypatch.setattr("secrets.token_bytes", chance.randbytes)
    monkeypatch.setattr("secrets.randbits", chance.getrandbits)
    monkeypatch.setattr(release, "firmware", lambda *needs: {"iwsn_node/node.mpy": b"fixed"})
    monkeypatch.setattr(processor, "COSTS_FILE", HERE / "costs.json")
    processor.costs_of.cache_clear()
    yield
    processor.costs_of.cache_clear()


def transcript(network, step_s):
    """Every event, and for each step a count and a digest of every frame with its time."""
    frames = []
    network.channel.taps.append(
        lambda sender, receiver, frame: frames.append(
            f"{network.now:.6f} {sender} {receiver} {frame.hex()}"
        )
    )
    steps = {
        "all is well": lambda: None,
        "a head dies": lambda: network.power_off("H1"),
        "the head is back": lambda: network.power_on("H1"),
        "the host leaves": lambda: setattr(network, "host_present", False),
        "the host is back": lambda: setattr(network, "host_present", True),
        "a sensor restarts": lambda: network.power_on("C1"),
    }
    for title, action in steps.items():
        action()
        yield f"# {title}"
        for event in network.poll(step_s):
            yield json.dumps(event, ensure_ascii=False, separators=(",", ":"))
        digest = hashlib.sha256("\n".join(frames).encode()).hexdigest()[:16]
        yield f"{len(frames)} frames, {digest}"
        frames.clear()


@pytest.mark.parametrize("name", NETWORKS)
def test_a_seeded_network_does_what_was_recorded(tmp_path, name):
    settings, step_s = NETWORKS[name]
    network = Simulation(deploy(tmp_path, plan_of(**settings)), seed=1, loss=0.05)
    lines = list(transcript(network, step_s))
    recorded = HERE / f"{name}.txt"
    if os.environ.get("IWSN_RECORD"):
        recorded.write_text("\n".join(lines) + "\n", encoding="utf-8")
    assert lines == recorded.read_text(encoding="utf-8").splitlines()
