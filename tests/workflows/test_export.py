"""The tables that `iwsn readings` prints for a spreadsheet."""

import contextlib
import csv
import io
import random
import time
from datetime import UTC, date, datetime, timedelta

import pytest
from networks import deploy

from iwsn.errors import InputError
from iwsn.events import Quantity, Reading
from iwsn.protocol.ledger import Boot
from iwsn.store.times import parse_time
from iwsn.store.writer import Store
from iwsn.workflows.readings import export_readings

CLIMATE = (Quantity("temperature", "°C"), Quantity("humidity", "%"))
# Central Europe's summer time ends an hour after this, at 03:00 by its clocks.
AUTUMN = datetime(2026, 10, 25, tzinfo=UTC).timestamp()


@pytest.fixture(autouse=True)
def central_europe(monkeypatch):
    if not hasattr(time, "tzset"):
        pytest.skip("Windows cannot change a process's time zone")
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


def store(folder, node, values_at, *, boot=1, named=(), lab=False, **fields):
    """`values_at` has pairs of the seconds after AUTUMN and the values."""
    readings = [
        Reading(node, boot, seq, "H1", values, AUTUMN + at, 0, AUTUMN + at, 0, **fields)
        for seq, (at, values) in enumerate(values_at)
    ]
    deploy(folder)
    with contextlib.closing(Store(folder)) as opened, opened.writing() as writing:
        writing.add(readings, [Boot(node, bytes([boot]), boot, boot, lab, quantities=named)])


def export(folder, *nodes, **options):
    text = io.StringIO()
    remarks = export_readings(folder, text, nodes or None, **options)
    return text.getvalue().splitlines(), remarks


def test_wide_has_local_time_a_column_for_each_value_means_and_empty_cells(tmp_path):
    store(tmp_path, "=P", [(10, (1,)), (20, (2.5,)), (30, (None,)), (1800, (2**31 - 1,))])
    store(tmp_path, "T", [(899.999, (20, 40)), (2700, (21, None))], named=CLIMATE)
    assert export(tmp_path, wide=True, every="15m") == (
        [
            "time,'=P,T temperature (°C),T humidity (%)",
            "2026-10-25 02:00:00,1.75,20,40",
            "2026-10-25 02:15:00,,,",
            "2026-10-25 02:30:00,2147483647,,",
            "2026-10-25 02:45:00,,21,",
        ],
        [],
    )
    assert export(tmp_path, "T", every="1h")[0] == [
        "time,node,name,unit,value",
        "2026-10-25 02:00:00,T,temperature,°C,20.5",
        "2026-10-25 02:00:00,T,humidity,%,40",
    ]
    assert export(tmp_path, "T", wide=True, until=AUTUMN + 900)[0][1:] == [
        "2026-10-25 02:14:59.999,20,40"
    ]


def test_the_hour_that_comes_twice_has_two_rows_and_its_day_has_25_hours(tmp_path):
    store(tmp_path, "P", [(3600 * hour, (hour,)) for hour in range(-3, 25)])
    hours = export(tmp_path, wide=True, every="1h", since=AUTUMN, until=AUTUMN + 3 * 3600)[0]
    assert [row[11:] for row in hours[1:]] == ["02:00:00,0", "02:00:00,1", "03:00:00,2"]
    assert export(tmp_path, wide=True, every="1d")[0][1:] == [
        "2026-10-24 00:00:00,-3",
        "2026-10-25 00:00:00,10.0",
        "2026-10-26 00:00:00,23.5",
    ]
    yesterday = datetime.fromtimestamp(parse_time("yesterday"))
    assert (yesterday.date(), yesterday.hour) == (date.today() - timedelta(1), 0)


def test_no_mean_mixes_units_or_takes_in_uncertain_values_or_the_lab(tmp_path):
    bar, kilopascal = (Quantity("value", "bar"),), (Quantity("value", "kPa"),)
    store(tmp_path, "P", [(1, (99,))], lab=True, named=bar)
    assert export(tmp_path, wide=True)[1] == ["These readings are from the lab's virtual boards."]
    store(tmp_path, "P", [(2, (5,))], boot=2, named=bar)
    store(tmp_path, "P", [(3, (77,))], boot=3, named=bar, uncertain="another range")
    store(tmp_path, "P", [(4, (500,))], boot=4, named=kilopascal)
    assert export(tmp_path, wide=True, every="1m") == (
        ["time,P value (bar),P value (kPa)", "2026-10-25 02:00:00,5,500"],
        ["Left out: 1 reading from the lab.", "Left out: 1 reading marked uncertain."],
    )


def test_more_rows_than_a_spreadsheet_holds_or_a_bad_interval_is_refused(tmp_path):
    store(tmp_path, "P", [(0, (1,)), (30 * 86_400, (1,))])
    for every, words in (("1s", "a spreadsheet holds"), ("15", "not a length"), ("0m", "not a")):
        with pytest.raises(InputError, match=words):
            export(tmp_path, wide=True, every=every)


@pytest.mark.slow
def test_pages_lose_and_repeat_nothing_among_equal_times_and_long_breaks(tmp_path, monkeypatch):
    monkeypatch.setattr("iwsn.store.selection._PAGE_ROWS", 8)
    rng, wanted = random.Random(1), []
    for node in ("A", "B", "C"):
        times = [rng.choice([0, 1, 1e6, 3e7]) + rng.randrange(4) for _ in range(60)]
        store(tmp_path, node, [(at, (1,)) for at in times])
        wanted += [(AUTUMN + at, node, seq) for seq, at in enumerate(times)]
    rows = csv.DictReader(export(tmp_path)[0])
    assert [(float(row["time"]), row["node"], int(row["seq"])) for row in rows] == sorted(wanted)
