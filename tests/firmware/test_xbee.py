"""Our API frames and the virtual module, against Digi's own library."""

import pytest
from digi.xbee.models.address import XBee16BitAddress, XBee64BitAddress
from digi.xbee.models.mode import OperatingMode
from digi.xbee.packets.base import XBeePacket
from digi.xbee.packets.common import ATCommPacket
from digi.xbee.packets.factory import build_frame
from digi.xbee.packets.raw import RX16Packet, RX64Packet, TX16Packet
from hypothesis import given, settings
from hypothesis import strategies as st

from iwsn.virtual.lab.xbee import XBee
from iwsn_node import xbee_frames as frames

awkward_bytes = st.lists(
    st.sampled_from(b"\x7e\x7d\x11\x13\x5d\x5e\x31\x00\xff"), min_size=1, max_size=95
).map(bytes)
payloads = st.one_of(awkward_bytes, st.binary(min_size=1, max_size=95))
addresses = st.one_of(st.integers(1, 0xFFFD), st.sampled_from([0x7E7D, 0x1113]))


def short(address):
    return XBee16BitAddress(bytearray(address.to_bytes(2)))


def as_digi_reads(data):
    return build_frame(XBeePacket.unescape_data(bytearray(data)), OperatingMode.API_MODE)


@pytest.mark.slow
@given(st.integers(0, 255), addresses, payloads)
def test_what_we_send_is_what_digi_would(frame_id, address, payload):
    theirs = TX16Packet(frame_id, short(address), 0, bytearray(payload))
    assert frames.transmit(frame_id, address, payload) == theirs.output(escaped=True)


@given(addresses, st.integers(20, 127), payloads, st.integers(1, 40))
def test_we_read_what_digi_makes_in_pieces_of_any_size(address, rssi, payload, piece):
    packets = (
        RX16Packet(short(address), rssi, 0, bytearray(payload)),
        RX64Packet(XBee64BitAddress(bytearray(address.to_bytes(8))), rssi, 0, bytearray(payload)),
    )
    data = b"".join(packet.output(escaped=True) for packet in packets)
    parser = frames.Parser()
    bodies = [
        body
        for start in range(0, len(data), piece)
        for body in parser.feed(data[start : start + piece])
    ]
    assert [frames.received(body) for body in bodies] == [(payload, -rssi)] * 2
    assert parser.errors == 0


@pytest.mark.slow
@settings(max_examples=500)
@given(st.lists(st.one_of(awkward_bytes, st.binary(max_size=400)), max_size=6))
def test_the_parser_is_back_in_step_after_any_garbage(garbage):
    parser = frames.Parser()
    for piece in garbage:
        for body in parser.feed(piece):
            frames.received(body)
        assert len(parser._partial or b"") <= 2 * 133
    assert parser.feed(frames.encode(b"\x8a\x00")) == [b"\x8a\x00"]


@pytest.fixture
def module():
    said, sent = [], []
    xbee = XBee(lambda data, baud: said.append(data), lambda *packet: sent.append(packet) or True)
    return xbee, said, sent


def test_the_virtual_module_needs_its_guard_times_and_its_baud_rate(module):
    xbee, said, _ = module
    for data, baud, at in ((b"+++", 115200, 0), (b"x", 9600, 2), (b"+++", 9600, 2.5)):
        xbee.feed(data, baud, at)
        xbee.settle(at + 1.1)
    assert said == []
    xbee.feed(b"+++", 9600, 5)
    xbee.settle(6.1)
    xbee.feed(b"ATAP2\rATCH99\rATID\rATCN\r", 9600, 6.2)
    assert said == [b"OK\r", b"OK\r", b"ERROR\r", b"3332\r", b"OK\r"]


def test_the_virtual_module_speaks_digis_frames(module):
    xbee, said, sent = module
    xbee.settings["AP"] = 2
    for packet in (
        ATCommPacket(0x11, "CH"),
        TX16Packet(1, short(0x7E), 0, bytearray(b"\x7d")),
        TX16Packet(2, short(1), 0, bytearray(115)),
    ):
        xbee.feed(bytes(packet.output(escaped=True)), 9600, 0)
    xbee.receive(0x13, -60, b"\x7e")
    reply, delivered, too_long, received = map(as_digi_reads, said)
    assert (reply.frame_id, reply.command, reply.command_value) == (0x11, "CH", b"\x0c")
    assert (sent, delivered.transmit_status.code, too_long.transmit_status.code) == (
        [(0x7E, b"\x7d")],
        0,
        0x74,
    )
    assert (received.x16bit_source_addr, received.rssi, received.rf_data) == (
        short(0x13),
        60,
        b"\x7e",
    )
