"""A store that the second release really wrote: read as it is, and then migrated."""

import contextlib
import json
import shutil
import sqlite3

import pytest
from networks import deploy
from released import SECOND

from iwsn.store import schema
from iwsn.store.database import Database, StoreError
from iwsn.store.history import read_readings
from iwsn.store.subscription import Subscription

pytestmark = pytest.mark.slow

WRITE_A_STORE = """
import json, pathlib, sys
from iwsn.network.events import Drift, Gap, Quantity, Reading, Verdict, to_plain
from iwsn.network.ledger import Boot
from iwsn.network.store.writer import Store

named, start = (Quantity("temperature", "°C"), Quantity("humidity", "%")), 1_790_000_000.25
events = [
    *(Reading("A1", 3, n, "H1", (n / 2,), start + n, 0, start + n, 4) for n in range(50)),
    Gap("A1", 3, 50, 7, start + 57, start + 50, start + 57, "overflow"),
    Reading("B1", 1, 0, None, (21, None), start + 60, 2, start + 65, 9, True, True, False, True, named),
    Drift("A1", ["silent"], "H1", start + 70),
    Verdict("H1", failover_ms=140, received=start + 80),
]
boots = [Boot("A1", b"12345", 3, 3, next_seq=57), Boot("B1", b"67890", 1, 1, quantities=named)]
store = Store(pathlib.Path(sys.argv[1]))
with store.writing() as writing:
    writing.add(events, boots, ["log"])
store.close()
print(json.dumps([to_plain(event) for event in events]))
"""  # noqa: E501
VIEWS = ("readings", "measurements", "gaps", "drift", "drills", "links")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("old")
    return folder / "readings.db", json.loads(SECOND.python("-c", WRITE_A_STORE, folder))


@pytest.fixture
def deployment(tmp_path, original):
    shutil.copy(original[0], tmp_path)
    return deploy(tmp_path)


def query(folder, text):
    with contextlib.closing(sqlite3.connect(folder / "readings.db")) as store:
        return store.execute(text).fetchall()


def open_to_write(folder):
    with contextlib.closing(Database(folder, writer=True)) as database:
        database.end()


def test_a_reader_gets_all_and_changes_nothing(deployment, original):
    assert list(read_readings(deployment)) == original[1][:-2]
    assert (deployment.path / "readings.db").read_bytes() == original[0].read_bytes()


def test_migration_keeps_every_row_of_the_views_and_what_an_output_is_owed(deployment, original):
    folder = deployment.path
    before = {view: query(folder, f"SELECT * FROM {view}") for view in VIEWS}
    with contextlib.closing(Subscription(folder, "log")) as log:
        assert len(log.next()[0]) == len(original[1])
    assert query(folder, "PRAGMA user_version") == [(2,)]
    assert list(read_readings(deployment)) == original[1][:-2]
    for view, rows in before.items():
        now = query(folder, f"SELECT * FROM {view}")
        assert [new[: len(old)] for new, old in zip(now, rows, strict=True)] == rows


def test_a_migrated_store_has_the_layout_of_a_new_one(deployment, tmp_path_factory):
    folders = deployment.path, tmp_path_factory.mktemp("new")
    for folder in folders:
        open_to_write(folder)
    migrated, new = (query(f, "SELECT name, sql FROM sqlite_master ORDER BY name") for f in folders)
    assert migrated == new


def test_a_migration_that_fails_half_way_leaves_format_1(deployment, original, monkeypatch):
    statements = schema._statements
    with monkeypatch.context() as patch, pytest.raises(StoreError):
        patch.setattr(schema, "_statements", lambda prefix: [*statements(prefix), "SELECT nothing"])
        open_to_write(deployment.path)
    assert query(deployment.path, "PRAGMA user_version") == [(1,)]
    open_to_write(deployment.path)
    assert list(read_readings(deployment)) == original[1][:-2]
