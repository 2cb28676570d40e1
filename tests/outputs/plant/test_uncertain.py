"""A value in doubt says so on every output, and every output has the sensor's description."""

import asyncio
import contextlib
import csv
import io
import json
import math
import sqlite3
import time
from dataclasses import replace

import pytest
from asyncua import Client, ua
from networks import deploy, tiny_plan
from rich.console import Console
from rigs import eventually

from iwsn.cli.live_table import network_table
from iwsn.deployment.inventory import BoardRecord, changing_inventory
from iwsn.deployment.roster import FolderRoster
from iwsn.events import Quantity, to_plain
from iwsn.monitor.interpreter import Interpreter
from iwsn.monitor.showing import rounded
from iwsn.monitor.view import View
from iwsn.outputs.mqtt.broker import Broker
from iwsn.outputs.mqtt.output import MqttOutput
from iwsn.outputs.plant.process import PlantOutput
from iwsn.outputs.plant.services import Address, Modbus, OpcUa
from iwsn.protocol.records import Batch
from iwsn.protocol.station import Station
from iwsn.report.documents import with_registers
from iwsn.site.instruments import Instrument, Range
from iwsn.site.settings.by_value import ByValue
from iwsn.store.history import History
from iwsn.store.recorder import Recorder
from iwsn.workflows.readings import export_readings

DOUBT = "the range has changed from 0 to 25 bar to 0 to 50 bar, and the board is not updated yet"
SERVICE = "Boiler feed"


def planned(folder, high):
    loop = Instrument(
        "4-20ma", range=Range(0, high, "bar"), description=SERVICE, offset=ByValue.first(0.25)
    )
    plan = tiny_plan(period=600)
    return deploy(folder, replace(plan, site=replace(plan.site, instruments={"A1": loop})))


def store_a_reading(deployment):
    recorder, addresses = Recorder(deployment.path), deployment.book.addresses
    station = Station(FolderRoster(deployment), recorder.ledger)
    batch = Batch(
        address=addresses["A1"],
        head=addresses["H1"],
        session=b"test",
        boots=1,
        delay_ms=0,
        first=0,
        readings=((12.5, 12.0),),
        behind=0,
        ages=(0.0,),
        quantities=(Quantity("value", "bar"), Quantity("current", "mA")),
    )
    interpret = Interpreter(deployment, recorder.ledger).interpret

    def produce():
        station.take(batch, time.time())
        return list(map(interpret, station.take_events()))

    recorder.record(produce, ())
    recorder.close()
    with History(deployment.path) as history:
        return history.latest()["A1"]


def flashed(folder):
    deployment = planned(folder, 25)
    with changing_inventory(folder) as boards:
        boards["aa:01"] = BoardRecord("A1", deployment.release("A1").stamp)
    deployment.remember_meanings()
    return deployment


@pytest.fixture(scope="module")
def stale(tmp_path_factory):
    """A folder whose sensor's range has been changed, and its next reading, from the store."""
    deployment = with_registers(planned(flashed(tmp_path_factory.mktemp("d")).path, 50))
    return deployment, store_a_reading(deployment)


@contextlib.contextmanager
def serving(service, deployment):
    with contextlib.closing(PlantOutput(service, deployment.path)) as output:
        output.wait_until_listening()
        yield output


def test_json_the_csv_and_the_store(stale):
    deployment, reading = stale
    wanted = {"value": 12.75, "raw": 12.5, "uncertain": DOUBT, "description": SERVICE}
    assert to_plain(reading).items() >= wanted.items()
    export_readings(deployment.path, text := io.StringIO())
    (row,) = csv.DictReader(text.getvalue().splitlines())
    assert {key: row[key] for key in wanted} == {key: str(wanted[key]) for key in wanted}
    with contextlib.closing(sqlite3.connect(deployment.path / "readings.db")) as store:
        for view in ("readings", "measurements WHERE name = 'value'"):
            found = store.execute(f"SELECT {', '.join(wanted)} FROM {view}").fetchall()
            assert found == [tuple(wanted.values())]


def test_the_table(stale):
    deployment, reading = stale
    view = View(deployment.plan, reading.received)
    view.update(reading)
    console = Console(file=io.StringIO(), width=200)
    console.print(network_table(view, reading.received))
    (row,) = (line for line in console.file.getvalue().splitlines() if "A1" in line)
    assert "12.75 bar, 12.0 mA (uncertain)" in row
    assert SERVICE in row


@pytest.mark.parametrize(
    ("value", "span", "shown"),
    [
        (5.03125, 10, "5.03"),
        (803.27, 1600, "803"),
        (-0.0001, 10, "0.00"),
        (21.0625, None, "21.06"),
        (0.00123456, None, "0.001235"),
        (123456.78, None, "123456.8"),
        (2**24 + 1, None, "16777217"),
    ],
)
def test_people_get_sensible_decimals(value, span, shown):
    assert rounded(value, span) == shown


@pytest.mark.slow
def test_mqtt(stale, broker):
    output = MqttOutput(Broker.parse(broker.url, broker.certificate))
    with broker.subscriber() as got, contextlib.closing(output):
        output.write([stale[1]])
        eventually(lambda: "works/nodes/A1/reading" in dict(got))
    payload = json.loads(dict(got)["works/nodes/A1/reading"])
    assert (payload["uncertain"], payload["description"]) == (DOUBT, SERVICE)


@pytest.mark.slow
def test_modbus_doubts_even_a_reading_that_was_stored_as_good(tmp_path, free_port, mbpoll):
    assert store_a_reading(flashed(tmp_path)).uncertain is None
    deployment, port = with_registers(planned(tmp_path, 50)), free_port()
    with serving(Modbus(Address.parse(str(port), "")), deployment):
        assert mbpoll(port, 12) == [8]
        assert math.isnan(mbpoll(port, 10, "4:float")[0])
    assert f",{SERVICE}\n" in (tmp_path / "modbus.csv").read_text(encoding="utf-8")


@pytest.mark.slow
def test_opc_ua(stale, free_port):
    port = free_port()

    async def read():
        async with Client(f"opc.tcp://127.0.0.1:{port}", timeout=30) as client:
            node = client.get_node("ns=2;s=values/A1/value")
            now = await node.read_data_value(raise_on_bad_status=False)
            (stored,) = await node.read_raw_history(numvalues=1, endtime=now.ServerTimestamp)
            return now, stored, await node.read_description()

    with serving(OpcUa(Address.parse(str(port), "")), stale[0]):
        *values, description = asyncio.run(read())
    for value in values:
        assert (value.Value.Value, value.StatusCode.value) == (12.75, ua.StatusCodes.Uncertain)
    assert description.Text == SERVICE
