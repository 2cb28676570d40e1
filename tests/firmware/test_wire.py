"""Frames: their tag, their freshness, and what rubbish does to a node."""

import hashlib
import hmac
import random
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st
from networks import assert_unbroken, deploy

from iwsn.network.ledger import Ledger
from iwsn.network.station import Station
from iwsn.simulation.simulator import Simulation
from iwsn_node import lines, messages, wire

KEY = bytes(range(32))


@given(st.binary(max_size=200), st.binary(max_size=200))
def test_the_mac_is_the_standard_librarys(key, data):
    assert wire.Hmac(key).digest(data) == hmac.digest(key, data, hashlib.sha256)


def test_a_frame_is_laid_out_as_documented():
    end = wire.End(0x0304, b"TOKN")
    end.seen = 0x1234
    frame = wire.Wire(KEY, 0x0102).seal(wire.UP | wire.USING, end, 7, 0x0506, b"hi")
    network = hmac.digest(KEY, b"network", "sha256")[:1]
    body = b"\x01" + network + b"\x18\x01\x02\x03\x04TOKN\x00\x01\x34\x07\x05\x06hi"
    assert frame == body + hmac.digest(KEY, body, "sha256")[:8]


def test_no_changed_bit_and_no_other_key_gets_through():
    receiver = wire.Wire(KEY, 2)
    frame = wire.Wire(KEY, 1).seal(wire.UP, wire.End(2, b"TOKN"), 0, 0, b"payload")
    assert receiver.open(frame).payload == b"payload"
    for bit in range(8 * len(frame)):
        assert receiver.open((int.from_bytes(frame) ^ 1 << bit).to_bytes(len(frame))) is None
    # Version and network make a frame foreign; another destination makes it not ours to judge.
    assert (receiver.foreign, receiver.forged) == (16, 8 * len(frame) - 32)
    assert (
        receiver.open(wire.Wire(bytes(32), 1).seal(wire.UP, wire.End(2, b"TOKN"), 0, 0, b""))
        is None
    )
    assert receiver.foreign == 17


@given(st.binary(max_size=40), st.binary(max_size=60))
def test_a_line_survives_noise_before_it_and_not_damage_in_it(noise, data):
    line = lines.make_line(b"up", lines.to_text(data) or b"-")
    assert lines.parse_line(noise + line[:9] + line + b"\r")[0] == b"up"
    assert (
        lines.parse_line(line[:-1]) == lines.parse_line(line.replace(b"up", b"Up", 1)) == (b"", b"")
    )


@pytest.fixture
def tapped(tmp_path):
    """A simulation, and every frame that each node has received."""
    network = Simulation(deploy(tmp_path))
    heard = {name: [] for name in network.boards}

    def tap(sender, receiver, frame):
        if int.from_bytes(frame[5:7]) == network.boards[receiver].node.address:
            heard[receiver].append(frame)

    network.channel.taps.append(tap)
    network.poll(10)
    return network, heard


def play(network, name, frames):
    board = network.boards[name]
    for frame in frames:
        board.node.receive(frame, b"elsewhere", -50, board.hardware.now())


def test_replayed_frames_are_counted_and_do_nothing(tapped):
    network, heard = tapped
    recordings = {name: list(frames) for name, frames in heard.items()}
    network.poll(0.1)  # The last of them are still in the receive buffers.
    for name, frames in recordings.items():
        play(network, name, frames)
        # First contacts and their welcomes carry nothing, and cannot be told from real ones.
        openings = sum(
            f[2] & wire.KIND == wire.WELCOME or f[2] & 0xF1 == wire.UP | wire.NEW for f in frames
        )
        assert network.boards[name].node.wire.replayed == len(frames) - openings > 0
    assert network.boards["G1"].node.lines == []
    events = network.poll(10)
    assert_unbroken(events)
    assert network.view.drift(network.now) == {}
    assert network.view.nodes["H1"].status.replayed == network.boards["H1"].node.wire.replayed


@pytest.mark.parametrize("reboot", [None, "same board", "replacement"])
def test_a_recorded_drill_command_cannot_be_played_again(tapped, reboot):
    network, heard = tapped
    network.silence("H3", 2)
    network.poll(1)
    assert network.boards["H3"].node.describe()["silenced"]
    network.poll(5)
    recording = list(heard["H3"])
    if reboot:
        network.power_on("H3", replacement=reboot == "replacement")
    for _ in range(2):  # Before its links are up, and after.
        play(network, "H3", recording)
        assert not any(event.get("going_silent") for event in network.poll(5))
    assert network.boards["H3"].node.wire.replayed > 0


def test_a_late_copy_of_a_command_does_nothing_and_silence_is_bounded(tapped):
    network, _ = tapped
    head = network.boards["H3"].node
    (command,) = network.host.station.silence("H3", 60_000)
    head.on_message(command, network.boards["H3"].hardware.now())
    network.poll(590)
    assert head.describe()["silenced"]
    network.poll(20)
    head.on_message(command, network.boards["H3"].hardware.now())
    network.poll(2)
    assert not head.describe()["silenced"]


def test_every_frame_fits_an_xbee_even_with_a_backlog(tapped):
    network, heard = tapped
    network.host_present = False
    network.poll(60)
    network.host_present = True
    network.poll(30)
    assert 88 < max(len(frame) for frames in heard.values() for frame in frames) <= 95


def test_no_frame_crashes_a_node_even_from_someone_with_the_key(tapped, tmp_path):
    network, heard = tapped
    deployment = deploy(tmp_path)
    rng = random.Random(0)
    mac = wire.Hmac(bytes.fromhex(deployment.key))
    station = Station(deployment, Ledger())
    accepted = 0
    for _ in range(30_000):
        name = rng.choice(["G1", "H1", "H3", "A1"])
        body = bytearray(rng.choice(heard[name][-20:])[:-8])
        body[11:13] = struct.pack(
            ">H", min(0xFFFF, int.from_bytes(body[11:13]) + rng.randrange(50))
        )
        for _ in range(rng.randrange(4)):
            body[rng.randrange(len(body))] = rng.choice([0, 255, rng.randrange(256)])
        if rng.random() < 0.3:
            body = body[: rng.randrange(len(body) + 1)] + rng.randbytes(rng.randrange(80))
        node = network.boards[name].node
        play(
            network,
            name,
            [bytes(body) + mac.digest(bytes(body))[:8], rng.randbytes(rng.randrange(251))],
        )
        node.hear(
            lines.make_line(b"down", lines.to_text(bytes(body[17:]))),
            network.boards[name].hardware.now(),
        )
        station.receive(bytes(body[17:]), 0)
        accepted += bool(node.frames)
        network.poll(0.002)
    assert accepted > 1000
    for name in network.boards:
        network.power_on(name)
    assert len({event["node"] for event in network.poll(20) if event["event"] == "reading"}) == 6


@pytest.mark.parametrize("value", [None, "21", float("nan"), float("inf"), 1e39, 2**31, (1, 2)])
def test_what_is_no_number_is_not_sent_as_one(value):
    with pytest.raises(ValueError, match="finite float"):
        messages.pack_value(value)
