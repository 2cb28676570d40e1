"""Frames and serial lines: their checks, their freshness, and what rubbish does to a node."""

import hmac
import random
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st
from networks import assert_unbroken, deploy, plan_of, play, tap

from iwsn.virtual.simulator.simulator import Simulation
from iwsn_node import lines, messages, timing, wire
from iwsn_node.readings import is_number
from iwsn_node.sealing import Hmac

KEY = bytes(range(16))


def test_a_frame_is_laid_out_as_documented():
    end = wire.End(0x0304, b"TOKN")
    end.seen = 0x1234
    frame = wire.Wire(KEY, 0x0102, 95).seal(wire.UP | wire.USING, end, 7, 0x0506, b"hi")
    network = hmac.digest(KEY, b"network", "sha256")[:1]
    body = b"\x02" + network + b"\x18\x01\x02\x03\x04TOKN\x00\x01\x34\x07\x05\x06hi"
    assert frame == body + hmac.digest(KEY, body, "sha256")[:4]


def test_no_changed_bit_and_no_other_key_gets_through():
    receiver = wire.Wire(KEY, 2, 95)
    frame = wire.Wire(KEY, 1, 95).seal(wire.UP, wire.End(2, b"TOKN"), 0, 0, b"payload")
    assert receiver.open(frame).payload == b"payload"
    for bit in range(8 * len(frame)):
        assert receiver.open((int.from_bytes(frame) ^ 1 << bit).to_bytes(len(frame))) is None
    # Version and network make a frame foreign; another destination makes it not ours to judge.
    assert (receiver.foreign, receiver.forged) == (16, 8 * len(frame) - 32)
    strangers = wire.Wire(bytes(16), 1, 95).seal(wire.UP, wire.End(2, b"TOKN"), 0, 0, b"")
    assert (receiver.open(strangers), receiver.foreign) == (None, 17)


@given(st.binary(max_size=40), st.binary(max_size=60))
def test_a_line_survives_noise_before_it_and_not_damage_in_it(noise, data):
    line = lines.make_line(b"up", lines.to_text(data) or b"-")
    assert lines.parse_line(noise + line[:9] + line + b"\r")[0] == b"up"
    assert (
        lines.parse_line(line[:-1]) == lines.parse_line(line.replace(b"up", b"Up", 1)) == (b"", b"")
    )


@given(st.binary(max_size=40), st.binary(max_size=lines.PARCEL_ROOM))
def test_a_parcel_says_its_length_and_fits_the_chips_input_ring(noise, data):
    parcel = lines.make_parcel(1, 200, data)
    assert lines.parse_parcel(noise + parcel[:9] + parcel + b"\r") == (1, 200, data)
    assert lines.parse_parcel(parcel[:-4]) is None
    assert 4 + lines.announced(parcel[:4]) == len(parcel + b"\n") < 260


@pytest.fixture
def tapped(tmp_path):
    """A simulation, and every frame that each node has received."""
    network = Simulation(deploy(tmp_path))
    heard = tap(network)
    network.poll(10)
    return network, heard


def test_replayed_frames_are_counted_and_do_nothing(tapped):
    network, heard = tapped
    recordings = {name: list(frames) for name, frames in heard.items()}
    for name, frames in recordings.items():
        node = network.boards[name].node
        frames = [f for f in frames if int.from_bytes(f[5:7]) == node.address]
        before = node.wire.replayed
        play(network, name, frames)
        # First contacts and their welcomes carry nothing, and cannot be told from real ones.
        openings = sum(
            f[2] & wire.KIND == wire.WELCOME or f[2] & 0x31 == wire.UP | wire.NEW for f in frames
        )
        assert node.wire.replayed - before == len(frames) - openings > 0
    events = network.poll(10)
    assert_unbroken(events)
    assert network.view.drift(network.now) == {}
    assert network.view.nodes["H1"].status.replayed == network.boards["H1"].node.wire.replayed


@pytest.mark.slow
@pytest.mark.parametrize("reboot", [None, "same board", "replacement"])
def test_a_recorded_drill_command_cannot_be_played_again(tapped, reboot):
    network, heard = tapped
    network.silence("H3", 2)
    network.poll(1)
    assert network.boards["H3"].node.silent
    network.poll(5)
    recording = list(heard["H3"])
    if reboot:
        network.power_on("H3", replacement=reboot == "replacement")
    for _ in range(2):  # Before its links are up, and after.
        play(network, "H3", recording)
        assert not any(event.get("going_silent") for event in network.poll(5))
    assert network.boards["H3"].node.wire.replayed > 0


@pytest.mark.slow
def test_a_repeated_command_does_nothing_and_silence_is_bounded(tapped, monkeypatch):
    monkeypatch.setattr("iwsn_node.drill.MAX_SILENCE_S", 20)
    network, _ = tapped
    head, command = network.boards["H3"].node, messages.DRILL.pack(drill=0, seconds=60_000)
    network.ask(1, "H3", messages.SILENCE, command)
    network.poll(19)
    assert head.silent
    network.poll(10)
    network.ask(2, "H3", messages.SILENCE, command)
    network.poll(2)
    assert (head.silent, network.take_replies()[-1].ticket) == (False, 2)
    assert timing.MAX_SILENCE_S < 0xFFFF


@pytest.mark.slow
@pytest.mark.parametrize(("radio", "limit"), [("xbee", 95), ("espnow", 250)])
def test_every_frame_fits_its_radio_even_with_a_backlog(tmp_path, radio, limit):
    network = Simulation(deploy(tmp_path, plan_of(radio=radio, period=2)))
    heard = tap(network)
    network.host_present = False
    network.poll(60)
    network.host_present = True
    network.poll(30)
    assert limit - 9 < max(len(frame) for frames in heard.values() for frame in frames) <= limit


@pytest.mark.slow
def test_no_frame_crashes_a_node_even_from_someone_with_the_links_key(tapped):
    network, heard = tapped
    rng = random.Random(0)
    mac = Hmac(network.deployment.keyring.link_key)
    accepted = 0
    for _ in range(8000):
        name = rng.choice(["G1", "H1", "H3", "A1"])
        body = bytearray(rng.choice(heard[name][-20:])[:-4])
        body[11:13] = struct.pack(
            ">H", min(0xFFFF, int.from_bytes(body[11:13]) + rng.randrange(50))
        )
        for _ in range(rng.randrange(4)):
            body[rng.randrange(len(body))] = rng.choice([0, 255, rng.randrange(256)])
        if rng.random() < 0.3:
            body = body[: rng.randrange(len(body) + 1)] + rng.randbytes(rng.randrange(200))
        node = network.boards[name].node
        forged = bytes(body) + mac.digest(bytes(body))[:4]
        play(network, name, [forged, rng.randbytes(rng.randrange(251))])
        parcel = lines.make_parcel(rng.choice([0, lines.OLD]), 0, bytes(body[17:]))
        node.hear(parcel, network.boards[name].hardware.now())
        network.host.hear("G1", parcel, network.now)
        accepted += bool(node.frames)
        network.poll(0.002)
    # Frames that a node drops at the door test nothing. About two in five get past it.
    assert accepted > 1000
    for name in network.boards:
        network.power_on(name)
    assert len({event["node"] for event in network.poll(20) if event["event"] == "reading"}) == 6


@pytest.mark.parametrize("value", ["21", float("nan"), float("inf"), 1e39, 2**31, (1, 2)])
def test_what_is_no_number_is_not_sent_as_one(value):
    assert not is_number(value)
