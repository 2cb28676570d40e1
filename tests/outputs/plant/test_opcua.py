"""The address space, its history and its locks, as node-opcua finds them."""

import asyncio
import contextlib
import time
from dataclasses import replace

import pytest
from alarmed import alarm, end_of
from asyncua import Client, ua
from networks import deploy, plan_of
from rigs import eventually

from iwsn.deployment.roster import FolderRoster
from iwsn.errors import InputError
from iwsn.events import Quantity
from iwsn.outputs.plant.opcua_security import CERTIFICATE_FILE, KEY_FILE
from iwsn.outputs.plant.process import PlantOutput
from iwsn.outputs.plant.services import Address, OpcUa
from iwsn.protocol.records import Batch
from iwsn.protocol.station import Station
from iwsn.site.instruments import Instrument
from iwsn.site.settings.spellings import Range
from iwsn.store.recorder import Recorder

START = 1_700_000_000
UNITS = {"temperature": "°C", "a/b": "rods"}
# By seq, ten seconds apart. 3 and 4 were lost.
STORED = {0: 20.0, 1: None, 2: 22.0, 5: 25.0, 6: 26.0}


def store(deployment):
    recorder, addresses = Recorder(deployment.path), deployment.book.addresses
    station = Station(FolderRoster(deployment), recorder.ledger)

    def produce():
        for seq, value in STORED.items():
            batch = Batch(
                address=addresses["A1"],
                head=addresses["H1"],
                session=b"test",
                boots=1,
                delay_ms=0,
                first=seq,
                readings=((value, 1),),
                behind=0,
                period=10,
                quantities=tuple(Quantity(*each) for each in UNITS.items()),
            )
            station.take(batch, START + 10 * seq)
        return station.take_events()

    recorder.record(produce, ())
    recorder.close()


@pytest.fixture(scope="module")
def served(tmp_path_factory, free_port):
    plan, ranged = plan_of(period=600), {"D1": Instrument(range=Range(-20, 80, "°C"))}
    plan = replace(plan, site=replace(plan.site, instruments=ranged))
    deployment, port = deploy(tmp_path_factory.mktemp("d"), plan), free_port()
    (deployment.path / "read.py").write_text(f"VALUES = {UNITS}", encoding="utf-8")
    store(deployment)
    service = OpcUa(Address.parse(str(port), ""))
    with contextlib.closing(PlantOutput(service, deployment.path)) as output:
        output.wait_until_listening()
        yield output, port


@pytest.fixture
def client(served, opcua):
    opcua("connect", served[1])
    yield opcua
    opcua("disconnect")


@pytest.mark.slow
def test_values_have_a_unit_a_source_time_and_an_honest_status(served, client, reading):
    path, taken = "values/%CE%94p-7/temperature", int(time.time()) - 3
    assert client("read", path)["status"] == "BadWaitingForInitialData"
    assert client("read", "values/A1/temperature")["status"] == "BadNoCommunication"
    old = reading("B1", 1, 2**24 + 1, units=UNITS, taken=START, queued=9)
    served[0].write([old, reading("Δp-7", 21.5, None, units=UNITS, taken=taken)])
    eventually(lambda: client("read", "nodes/%CE%94p-7/Online")["value"])
    eventually(lambda: client("read", "nodes/B1/Online")["value"])
    assert client("read", path) == {"value": 21.5, "status": "Good", "time": taken}
    assert client("read", "values/%CE%94p-7/a%2Fb")["status"] == "BadSensorFailure"
    stale = {"value": 2**24 + 1, "status": "UncertainLastUsableValue", "time": START}
    assert client("read", "values/B1/a%2Fb") == stale
    unit = client("read", f"{path}#unit")["value"]
    assert (unit["displayName"]["text"], unit["unitId"]) == ("°C", 4408652)
    assert client("read", "nodes/%CE%94p-7/Flags")["value"] == "on backup, read fails"
    assert sorted(client("browse", "nodes")) == sorted(plan_of().roles)
    assert client("browse", "nodes/A1") == ["Health", *UNITS]
    assert client("write", path, 1) == "BadUserAccessDenied"


@pytest.mark.slow
def test_history_comes_from_the_store_in_pages_either_way(client):
    def history(start, end, count):
        pages = client("history", "values/A1/temperature", start, end, count)
        return [[v["value"] or v["status"] for v in page] for page in pages]

    everything = [20, "BadSensorFailure", 22, "BadDataLost", 25, 26]
    assert history(START, START + 61, 0) == [everything]
    assert history(START, START + 60, 2) == [everything[:2], everything[2:4], [25]]
    assert history(START + 60, START, 3) == [[26, 25, "BadDataLost"], [22, "BadSensorFailure"]]
    assert history(None, START + 55, 1)[0] == history(START + 50, START + 50, 0)[0] == [25]
    assert history(START + 40, None, 9) == [[25, 26]]
    assert history(START - 9, START - 1, 0) == [[]]
    with pytest.raises(ConnectionError, match="BadHistoryOperationUnsupported"):
        client("history", "nodes/A1/Online", START, START + 1, 0)


@pytest.mark.slow
def test_a_login_needs_encryption_and_the_password(tmp_path, free_port, opcua):
    folder, port = deploy(tmp_path).path, free_port()
    service = OpcUa(Address("127.0.0.1", port), encrypt=True, login=("dcs", "pässword"))

    async def log_in_unencrypted():
        """node-opcua will not try what no endpoint offers."""
        client = Client(f"opc.tcp://127.0.0.1:{port}", timeout=30)
        await client.connect_sessionless()
        try:
            await client.uaclient.create_session(ua.CreateSessionParameters())
            token = ua.UserNameIdentityToken("username", "dcs", "pässword".encode())
            await client.uaclient.activate_session(
                ua.ActivateSessionParameters(UserIdentityToken=token)
            )
        finally:
            client.disconnect_socket()

    with contextlib.closing(PlantOutput(service, folder)) as output:
        output.wait_until_listening()
        for login in ((), ("dcs", "wrong"), ("admin", "pässword")):
            with pytest.raises(ConnectionError, match=r"BadUserAccessDenied|ANONYMOUS"):
                opcua("connect", port, True, *login)
        with pytest.raises(ua.uaerrors.BadUserAccessDenied):
            asyncio.run(log_in_unencrypted())
        opcua("connect", port, True, "dcs", "pässword")
        assert opcua("read", "nodes/A1/Online")["status"] == "Good"
        assert opcua("write", "values/A1", 1) == "BadUserAccessDenied"
        opcua("disconnect")
    (folder / CERTIFICATE_FILE).write_bytes((folder / KEY_FILE).read_bytes())
    with pytest.raises(InputError, match="not a certificate"):
        PlantOutput(service, folder)


@pytest.mark.slow
def test_a_value_has_its_alarm_state_and_its_range(served, client):
    path, worse = "values/D1/temperature", alarm("D1", "high_high", name="temperature")
    assert client("read", f"{path}#range")["value"] == {"low": -20, "high": 80}
    assert client("browse", "values/D1/a%2Fb") == ["EngineeringUnits", "AlarmState"]
    assert client("read", f"{path}#alarm")["value"] == "normal"
    served[0].write([alarm("D1", "high", name="temperature"), worse])
    eventually(lambda: client("read", "nodes/D1/Alarms")["value"] == "high, high_high")
    assert client("read", f"{path}#alarm")["value"] == "high_high"
    served[0].write([end_of(worse)])
    eventually(lambda: client("read", f"{path}#alarm")["value"] == "high")
