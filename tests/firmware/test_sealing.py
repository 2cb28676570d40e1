"""The constructions, against `cryptography`; and what a thief can do with a stolen board."""

import hashlib
import hmac
import json
import struct

import pytest
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.kdf.hkdf import HKDFExpand
from hypothesis import given
from hypothesis import strategies as st
from networks import deploy, plan_of, sequences, tap

from iwsn.protocol.v2 import Aes
from iwsn.virtual.simulator.simulator import Simulation
from iwsn_node import messages, wire
from iwsn_node.endpoint import Endpoint
from iwsn_node.readings import pack_record
from iwsn_node.sealing import Hmac, Seal
from iwsn_node.startup import BOOTS_FILE

KEYS = st.binary(min_size=32, max_size=32)
SESSIONS = st.binary(min_size=6, max_size=6)


def reference(key, nonce, body):
    """The ciphertext, and the key for its tag."""
    encrypt, authenticate = (
        HKDFExpand(hashes.SHA256(), 32, info).derive(key) for info in (b"encrypt", b"authenticate")
    )
    cipher = Cipher(algorithms.AES(encrypt[:16]), modes.CTR(nonce.ljust(16, b"\0")))
    return cipher.encryptor().update(body), authenticate


@given(st.binary(max_size=200), st.binary(max_size=200))
def test_the_mac_is_the_standard_librarys(key, data):
    assert Hmac(key).digest(data) == hmac.digest(key, data, hashlib.sha256)


@given(KEYS, SESSIONS, st.binary(min_size=1, max_size=200))
def test_an_upward_message_is_aes_ctr_and_then_hmac(key, session, body):
    nonce = b"U" + session + b"\x01\x02\x03"
    secret, mac_key = reference(key, nonce, body)
    start = bytes([26 + len(body)]) + b"\x00\x07\x00\x09\x00\x00\x00\x00" + nonce[1:]
    message = Seal(key, Aes).up(7, 9, session, 0x010203, body)
    assert message == start + secret + hmac.digest(mac_key, nonce + secret, "sha256")[:8]
    assert Seal(key, Aes).open_up(message) == body


@given(KEYS, SESSIONS, st.binary(min_size=9, max_size=150))
def test_a_request_is_too_and_is_good_in_one_session(key, session, body):
    secret, mac_key = reference(key, b"D" + session + body[:8], body[8:])
    signed = b"\x01" + body[:8] + secret
    tag = hmac.digest(mac_key, b"D" + session + signed, "sha256")[:8]
    message = Seal(key, Aes).down(7, 9, session, messages.REQUEST, body)
    assert message[5:] == signed + tag
    assert Seal(key, Aes).open_down(message, session) == body
    assert Seal(key, Aes).open_down(message, bytes(b ^ 1 for b in session)) is None


def messages_in(frames, kind):
    found = (f[17:-4] for f in frames if f[2] & wire.KIND == kind)
    return [m for payload in found for m in messages.split(payload, kind == wire.UP)]


@pytest.mark.slow
@pytest.mark.parametrize("sleep", [None, "deep"])
def test_no_nonce_repeats_whatever_is_reset(tmp_path, sleep):
    network = Simulation(deploy(tmp_path, plan_of(period=1, sleep=sleep)))
    board, heard = network.boards["A1"], tap(network)
    address = network.deployment.book.addresses["A1"]
    for event in ("power", "watchdog", "restored files", "lost count", "full flash", "full flash"):
        network.poll(8)
        if event in ("power", "watchdog"):  # The count alone must do.
            board.hardware.entropy = lambda: bytes(16)
        else:
            board.hardware.__dict__.pop("entropy", None)
            board.files.contents[BOOTS_FILE] = b"?" if event == "lost count" else b"1"
        if event == "full flash":
            board.files.write = lambda *_: (_ for _ in ()).throw(OSError(28))
        if event == "watchdog":
            board.hang()
            network.poll(31)
        else:
            network.power_on("A1")
    network.poll(8)
    sent = {m[9:] for m in messages_in(heard["G1"], wire.UP) if messages.node_of(m) == address}
    assert len({message[:9] for message in sent}) == len(sent) > 40
    assert len({message[:6] for message in sent}) == 7


class Thief:
    """Has every file of head H1, and sits in its place, on the route of A1 and of H3."""

    def __init__(self, network):
        self.network, self.head = network, network.boards["H1"].node
        self.files = network.boards["H1"].files.contents
        own, links = (json.loads(self.files[f"/iwsn-a/{name}.json"]) for name in ("key", "config"))
        self.seals = [Seal(bytes.fromhex(each["key"]), Aes) for each in (own, links)]
        self.address = network.deployment.book.addresses

    def send_up(self, message):
        self.head.send_up(message, self.network.boards["H1"].hardware.now())

    def send_down(self, message):
        self.head.send_down(message, self.network.boards["H1"].hardware.now())


@pytest.fixture
def theft(tmp_path):
    network = Simulation(deploy(tmp_path))
    network.boards["A1"].read = lambda: 0x12345678
    heard = tap(network)
    network.poll(10)
    return network, Thief(network), heard


def test_a_stolen_board_holds_no_other_key_and_reads_no_others_readings(theft):
    network, thief, heard = theft
    secrets = [json.loads((network.deployment.path / "secret.key").read_text())["key"]]
    secrets += [b.node.board.key.hex() for name, b in network.boards.items() if name != "H1"]
    loot = b"".join(thief.files.values())
    assert not any(s.encode() in loot or bytes.fromhex(s) in loot for s in secrets)
    passing = messages_in(heard["H1"], wire.UP)
    assert len(passing) > 50
    assert not any(seal.open_up(message) for seal in thief.seals for message in passing)
    assert struct.pack(">i", 0x12345678) not in b"".join(f for fs in heard.values() for f in fs)


def test_it_forges_no_reading_and_a_recording_is_no_news(theft):
    network, thief, heard = theft
    victim = network.boards["A1"].node
    fields = {"flags": messages.OLDEST, "seq": 500, "values": 0, "boot": 1, "behind": 0}
    for seal in thief.seals:
        forger = Endpoint(seal, victim.address, victim.endpoint.session)
        forger.counter = 1000
        thief.send_up(forger.readings(dict(fields), pack_record(0, [666])))
    recorded = [
        m for m in messages_in(heard["H1"], wire.UP) if messages.node_of(m) == victim.address
    ]
    network.power_off("A1")
    events = network.poll(1)
    for message in recorded[-8:]:
        thief.send_up(message)
        thief.send_up(message[:-9] + bytes([message[-9] ^ 1]) + message[-8:])
        # Nor can one node's message be passed off as another's.
        thief.send_up(message[:1] + thief.address["A2"].to_bytes(2) + message[3:])
    later = network.poll(10)
    assert [e["event"] for e in later if e["node"] == "A1"] == ["alarm"]  # It is still silent.
    assert {e["value"] for e in events + later if e["event"] == "reading"} <= {
        *range(99),
        0x12345678,
    }
    assert {(e["node"], e["reason"]) for e in events + later if e["event"] == "refused"} == {
        ("A1", "unknown key"),
        ("A2", "unknown key"),
    }


def test_it_confirms_no_reading(theft):
    network, thief, heard = theft
    victim = network.boards["A1"].node
    network.host.station.confirm = network.host.station.withhold
    network.poll(5)
    ram, held = victim.readings.ram, len(victim.readings)
    receipt = {"boot": 1, "wanted": ram.seq + held, "time": 0, "again": 0, "pause": 0}
    body = messages.RECEIPT.pack(counter=victim.endpoint.counter, **receipt)
    route = victim.address, thief.address["H1"]
    for seal in thief.seals:
        thief.send_down(seal.down(*route, victim.endpoint.session, messages.CONFIRM, body))
    for old in messages_in(heard["A1"], wire.DOWN)[-2:]:
        thief.send_down(old)
        thief.send_down(old[:6] + body + old[-8:])
    network.poll(3)
    assert (len(victim.readings) > held, victim.endpoint.forged >= 4) == (True, True)


def test_it_commands_no_node_not_even_by_a_recording(theft):
    network, thief, heard = theft
    victim = network.boards["H3"].node
    network.ask(1, "H3", messages.PING, b"")
    network.poll(1)
    obeyed, real = [], victim.on_request
    victim.on_request = lambda *request: obeyed.append(request) or real(*request)
    order = messages.ORDER.pack(order=99, salt=bytes(5)) + bytes([messages.SILENCE])
    body = order + messages.DRILL.pack(drill=0, seconds=100)
    for seal in thief.seals:
        route = victim.address, victim.address
        thief.send_down(seal.down(*route, victim.endpoint.session, messages.REQUEST, body))
    (recorded,) = {m for m in messages_in(heard["H3"], wire.DOWN) if messages.kind_of(m) == 1}
    thief.send_down(recorded)
    network.poll(1)
    network.ask(2, "H3", messages.PING, b"")
    network.poll(1)
    thief.send_down(recorded)
    network.poll(1)
    assert (len(obeyed), victim.silent, victim.endpoint.forged >= 2) == (1, False, True)


def test_a_replaced_boards_key_is_void(tmp_path):
    network = Simulation(deploy(tmp_path))
    network.poll(10)
    stolen = dict(network.boards["A1"].files.contents)
    network.power_on("A1", replacement=True)
    assert ("A1", 2) in sequences(network.poll(10))
    network.boards["A1"].files.contents.update(stolen)
    network.power_on("A1")
    network.poll(1)
    assert [e["event"] for e in network.poll(20) if e["node"] == "A1"] == ["refused", "alarm"]
    assert network.view.flags("A1", network.now) == ["silent", "unknown key"]
