"""The registers, as mbpoll reads them."""

import contextlib
import math
import random
import socket
import struct
import time

import pytest
from alarmed import alarm, end_of
from networks import deploy, plan_of
from rigs import eventually

from iwsn.errors import InputError
from iwsn.outputs.plant.process import PlantOutput
from iwsn.outputs.plant.services import Address, Modbus, OpcUa

A1, A2, B1, C1 = 10, 16, 22, 28


@pytest.fixture(scope="module")
def served(tmp_path_factory, free_port):
    folder, port = deploy(tmp_path_factory.mktemp("d"), plan_of(period=600)).path, free_port()
    with contextlib.closing(PlantOutput(Modbus(Address.parse(str(port), "")), folder)) as output:
        output.wait_until_listening()
        yield output, port


def exchange(port, pdu):
    with socket.create_connection(("127.0.0.1", port), 10) as client:
        client.sendall(struct.pack(">HHHB", 7, 0, len(pdu) + 1, 1) + pdu)
        return client.recv(300)[7:]


@pytest.mark.slow
def test_values_with_their_quality_age_and_whole_number(served, mbpoll, reading):
    output, port = served
    old = reading("B1", 5.0, taken=time.time() - 5000, queued=8)
    output.write([reading("A1", -21.75), reading("A2", 2**24 + 1), old, reading("C1", None)])
    eventually(lambda: mbpoll(port, A1 + 2) == [1])
    assert mbpoll(port, A1, "3:float") == mbpoll(port, A1, "4:float") == [-21.75]
    assert mbpoll(port, A1 + 4, "4:int") == [-22]
    assert mbpoll(port, A2 + 4, "4:int") == [2**24 + 1]
    for register, quality in ((B1, 3), (C1, 5), (C1 + 6, 2)):
        assert math.isnan(mbpoll(port, register, "4:float")[0])
        assert mbpoll(port, register + 2) == [quality]
        assert mbpoll(port, register + 4, "4:int") == [-(2**31)]
    assert 5000 <= mbpoll(port, B1 + 3)[0] < 5060
    assert mbpoll(port, 65_411, count=125, flags=("-a", 247)) == [0] * 125


@pytest.mark.slow
def test_a_values_alarms_are_discrete_inputs_at_its_address(served, mbpoll):
    output, port = served
    high = alarm("A2", "high")
    output.write([high, alarm("B1", "low_low"), alarm("A1"), alarm("A1", "high", name="other")])
    eventually(lambda: mbpoll(port, A2, "1") == [1])
    assert mbpoll(port, A1, "1", count=18) == [0] * 6 + [1, 0, 0, 1, 0, 0] + [1, 1, 0, 0, 0, 0]
    output.write([end_of(high)])
    eventually(lambda: mbpoll(port, A2, "1", count=6) == [0] * 6)
    assert exchange(port, bytes.fromhex("02ffff0002")) == bytes([0x82, 2])


@pytest.mark.slow
def test_the_known_float_reveals_the_word_order(served, mbpoll, free_port, tmp_path, reading):
    assert mbpoll(served[1], 0, "4:float") == [12345] != mbpoll(served[1], 0, "4:float", flags=())
    service = Modbus(Address("127.0.0.1", port := free_port()), low_word_first=True)
    with contextlib.closing(PlantOutput(service, deploy(tmp_path).path)) as output:
        output.wait_until_listening()
        assert mbpoll(port, 0, "4:float", flags=()) == [12345]
        assert mbpoll(port, 2, "4:int", flags=())[0] % 2**32 == pytest.approx(time.time(), abs=30)
        output.write([reading("A1", 1.5)])
        eventually(lambda: mbpoll(port, A1, "4:float", flags=()) == [1.5])


@pytest.mark.slow
def test_every_kind_of_write_is_refused(served, mbpoll):
    port = served[1]
    for kind, values in (("4", [1]), ("4", [1, 2]), ("0", [1])):
        with pytest.raises(ConnectionError, match="Illegal function"):
            mbpoll(port, 500, kind, write=values)
    for request in ("1601f4ffff0001", "1701f4000101f40001020001", "1509060001000100010001"):
        pdu = bytes.fromhex(request)
        assert exchange(port, pdu) == bytes([pdu[0] | 0x80, 1])
    assert mbpoll(port, 500, count=2) == [0, 0]


@pytest.mark.slow
def test_stuck_and_broken_clients_hold_up_nobody(served, mbpoll):
    port = served[1]
    request = struct.pack(">HHHBBHH", 1, 0, 6, 1, 3, 0, 125)
    with contextlib.ExitStack() as clients:
        for sent in (b"", request[:5], random.Random(0).randbytes(5000), request * 500):
            clients.enter_context(socket.create_connection(("127.0.0.1", port))).sendall(sent)
        assert mbpoll(port, 0, "4:float") == [12345]


@pytest.mark.slow
def test_a_server_that_dies_is_started_again(served, mbpoll):
    output, port = served
    output.process.kill()
    output.process.join()
    output.write([])
    output.wait_until_listening()
    assert mbpoll(port, 0, "4:float") == [12345]


@pytest.mark.slow
def test_a_port_in_use_is_a_clear_error(served, tmp_path):
    with pytest.raises(InputError, match=r"cannot serve Modbus TCP on 127\.0\.0\.1.*free port"):
        PlantOutput(Modbus(Address("127.0.0.1", served[1])), deploy(tmp_path).path)


@pytest.mark.parametrize("kind", [Modbus, OpcUa])
def test_only_a_named_host_is_warned_of(kind, tmp_path):
    def warns(text):
        return "can read every value" in kind(Address.parse(text, "")).announcement(tmp_path)

    assert not any(map(warns, ("502", ":502", "localhost:502", "127.0.0.2:502", "[::1]:502")))
    assert all(map(warns, ("0.0.0.0:502", "[::]:502", "192.0.2.1:502", "plant.example:502")))


@pytest.mark.slow
@pytest.mark.parametrize("text", ["", "0", "65536", "host", "::1:502", "opc.tcp://h:1", "a b:1"])
def test_a_bad_address_is_refused(text):
    with pytest.raises(InputError, match=r"--modbus is .* Give \[HOST:\]PORT"):
        Address.parse(text, "--modbus")
