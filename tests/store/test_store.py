"""The store, written as a monitor writes it, and read as users read it."""

import contextlib
import json
import sqlite3
from dataclasses import replace
from datetime import UTC, datetime

import pytest
from networks import SENSORS, deploy, plan_of
from released import released_python
from rigs import eventually
from stores import START, Host, seqs

from iwsn.errors import InputError, IwsnError
from iwsn.events import Quantity, Reading, Status, StoreState, from_plain, to_plain
from iwsn.monitor.delivery import Output
from iwsn.monitor.feed import Feed
from iwsn.store.history import History, read_readings
from iwsn.store.subscription import Subscription
from iwsn.store.times import parse_time
from iwsn.virtual.simulator.simulator import Simulation

CLIMATE = (Quantity("temperature", "°C"), Quantity("=humidity", "%"))


@pytest.fixture
def deployment(tmp_path):
    return deploy(tmp_path, plan_of(sensors=SENSORS | {"=1,\n": (41, 9, "H1", "H2")}))


@pytest.fixture
def host(deployment):
    host = Host(deployment)
    yield host
    host.recorder.close()


def query(deployment, text):
    with contextlib.closing(sqlite3.connect(deployment.path / "readings.db")) as store:
        return store.execute(text).fetchall()


@pytest.mark.slow
def test_two_monitors_store_each_reading_once_and_it_comes_back_as_it_was(deployment, host):
    other, events = Host(deployment), []
    for first in range(0, 12_000, 400):
        events += host.send("A1", first, 500) + other.send("A1", first + 100, 500, rerouted=True)
    events += host.send("A1", 12_300, 3, readings=((1,), (1.0,), (None,)), rescued=True)
    assert seqs(map(to_plain, events)) == [*range(12_200), 12_300, 12_301, 12_302]
    assert json.dumps([*read_readings(deployment)]) == json.dumps([*map(to_plain, events)])
    assert query(deployment, "SELECT node, seq, lost, cause, estimated FROM gaps") == [
        ("A1", 12_200, 100, "overflow", 0)
    ]


def test_the_command_filters_and_keeps_names_as_text(iwsn, deployment, host):
    host.send("A1", 0, 10)
    host.send("A1", 15, 5)
    host.send("=1,\n", 3, 1, readings=((21.5, None),), quantities=CLIMATE)
    done = iwsn(
        "readings", deployment.path, "--since", START + 3, "--until", "2027-01-15T08:00:04Z"
    )
    assert done.stdout == (
        "time,utc,node,boot,seq,head,value,time_estimated,lab,temperature (°C),'=humidity (%),"
        "uncertain,raw,reason,description\n"
        '1800000003.000,2027-01-15T08:00:03.000Z,"\'=1,\n",1,3,H1,21.5,0,0,21.5,,,,,\n'
        "1800000003.000,2027-01-15T08:00:03.000Z,A1,1,3,H1,4.5,0,0,,,,,,\n"
    )
    lines = iwsn(
        "readings", deployment.path, "--node", "A1", "--since", START + 12, "--json"
    ).stdout
    events = [json.loads(line) for line in lines.splitlines()]
    assert [(e["event"], e["seq"]) for e in events[:2]] == [("gap", 10), ("reading", 15)]
    assert query(deployment, "SELECT name, value, unit FROM measurements WHERE node != 'A1'") == [
        ("temperature", 21.5, "°C"),
        ("=humidity", None, "%"),
    ]
    assert "no node 'A11'" in iwsn("readings", deployment.path, "--node", "A11", status=2).stderr


def test_times_are_read_as_meant_or_refused():
    noon = datetime(2026, 3, 1, 12, tzinfo=UTC)
    for given in (noon, noon.timestamp(), "2026-03-01 13:00+01:00", "20260301T120000Z"):
        assert parse_time(given) == noon.timestamp()
    assert parse_time("2026-03-01") == parse_time("20260301") == datetime(2026, 3, 1).timestamp()
    assert parse_time("2h") == pytest.approx(parse_time("120m"), abs=5)
    for given in ("2026", "01/03/2026", "1772366400000", "nan", "", "2026-13-01", "9" * 5000):
        with pytest.raises(InputError, match="is not a time"):
            parse_time(given)


def test_the_latest_readings_and_thinned_links(deployment, host):
    host.send("A1", 0, 100)
    host.send("A1", 100, 1, ages=(5000,))
    host.send("B1", 0, 2, readings=((20, 40), (22, None)), quantities=CLIMATE)
    events = map(from_plain, Simulation(deployment).poll(8))
    status = next(e for e in events if isinstance(e, Status) and e.node == "A1")
    status = replace(status, links=None)
    hour = [replace(status, received=t, rssi=-60 - 20 * (t > 700)) for t in range(0, 3600, 5)]
    faint = replace(status, links={"H2": {"rssi": -88, "loss": 0.25}})
    hour += [replace(faint, received=3700, live=["H2"]), replace(faint, received=5000, live=[])]
    host.recorder.record(lambda: hour, ())
    with History(deployment.path) as history:
        assert {node: r.seq for node, r in history.latest().items()} == {"A1": 99, "B1": 1}
    links = query(deployment, "SELECT time, head, in_use, rssi, loss FROM links ORDER BY time")
    assert [time for time, *_ in links if time < 3600] == [0, 600, *range(705, 3600, 600)]
    assert [link for link in links if link[1] == "H2"] == [(3700, "H2", False, -88, 0.25)]


def test_neither_a_simulation_nor_a_reader_makes_a_store(deployment):
    assert seqs(Simulation(deployment).poll(5))
    assert list(read_readings(deployment)) == []
    assert list(deployment.path.glob("readings*")) == []


def test_the_first_releases_seen_json_is_taken_over(deployment):
    script = (
        "import pathlib, sys\nfrom iwsn.network.ledger import Ledger\n"
        "ledger = Ledger(pathlib.Path(sys.argv[1]) / 'seen.json')\n"
        "ledger.session('A1', b'\\0\\7old').next_seq = 9\n"
        "ledger.session('A1', b'\\0\\1abc').next_seq = 2**24 + 41\n"
        "ledger.session('H1', b'\\0\\1abc')\nledger.save()"
    )
    released_python("-c", script, deployment.path)
    events = Host(deployment).send("A1", 39, 4)
    assert [(event.boot, event.seq - 2**24) for event in events] == [(8, 41), (8, 42)]
    assert not (deployment.path / "seen.json").exists()
    assert Host(deployment).send("A1", 0, 1, session=b"\0\1new")[-1].boot == 9


@contextlib.contextmanager
def locked(path):
    with contextlib.closing(sqlite3.connect(path)) as other:
        other.execute("BEGIN EXCLUSIVE")
        yield


def test_a_locked_store_takes_nothing_says_why_and_is_used_again(deployment, host, monkeypatch):
    monkeypatch.setattr("iwsn.store.recorder._RETRY_S", 0)
    host.send("A1", 0, 3000)
    host.recorder.close()
    with locked(deployment.path / "readings.db"):
        host = Host(deployment)
        (told,) = host.send("A1", 3000, 5)
        assert "has locked it" in told.error and "readings.db" in told.error and host.recorder.fault
    events = host.send("A1", 3000, 6)
    assert (type(events[0]), events[0].error, host.recorder.fault) == (StoreState, None, None)
    assert seqs(read_readings(deployment)) == list(range(3006))


def test_a_store_that_is_moved_away_in_use_keeps_all_and_a_new_one_follows(
    deployment, host, monkeypatch
):
    monkeypatch.setattr("iwsn.store.recorder._RETRY_S", 0)
    with contextlib.closing(Subscription(deployment.path, "broker", everything=True)) as broker:
        host.send("A1", 0, 5)
        broker.done(broker.next()[1])
        (deployment.path / "old").mkdir()
        (deployment.path / "readings.db").rename(deployment.path / "old" / "readings.db")
        assert "deleted or moved" in host.send("A1", 5, 2)[0].error
        host.send("A1", 5, 2)
        assert [event.seq for event in broker.next()[0]] == [5, 6]
    assert seqs(read_readings(deployment)) == [5, 6]
    assert seqs(read_readings(deploy(deployment.path / "old"))) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("change", "words"), [("user_version = 3", "Upgrade iwsn"), ("application_id = 7", "another")]
)
def test_a_newer_or_foreign_database_is_refused(deployment, host, change, words):
    query(deployment, f"PRAGMA {change}")
    for use in (Host, read_readings):
        with pytest.raises(InputError, match=words):
            use(deployment)


def test_only_a_retention_deletes_and_what_it_deleted_is_not_taken_again(deployment, host):
    now = START + 20_000
    host.send("A1", 0, 10, start=now - 3 * 86_400)
    host.send("B1", 0, 4, start=now - 86_400)
    host.recorder.prune()
    assert len(seqs(read_readings(deployment))) == 14
    keeping = Host(deployment, keep_days=2).recorder
    keeping.record(list)
    keeping.prune()
    assert host.send("A1", 0, 10) == []
    assert [event["node"] for event in read_readings(deployment)] == ["B1"] * 4


def test_two_monitors_outputs_each_get_their_own_and_one_broker_gets_all(deployment, host):
    host.send("A1", 0, 2)
    with contextlib.ExitStack() as stack:

        def subscribe(name, **options):
            subscription = Subscription(deployment.path, name, **options)
            return stack.enter_context(contextlib.closing(subscription))

        def drain(subscription):
            events = []
            while (owed := subscription.next())[1]:
                events += owed[0]
                subscription.done(owed[1])
            return [event.seq for event in events if isinstance(event, Reading)]

        logs = [subscribe("log"), subscribe("log")]
        brokers = [subscribe("broker", everything=True) for _ in range(2)]
        for seq in range(2, 8):
            host.send("A1", seq, 1, owed_to=[logs[seq % 2].name])
        assert [*map(drain, logs)] == [[2, 4, 6], [3, 5, 7]]
        assert [drain(brokers[1]), drain(brokers[0])] == [[], [2, 3, 4, 5, 6, 7]]
        brokers[0].close()
        host.send("A1", 8, 1)
        assert drain(brokers[1]) == [8]


def test_on_a_share_there_is_no_write_ahead_log(deployment, monkeypatch):
    monkeypatch.setattr("iwsn.store.database.is_on_a_share", lambda folder: True)
    Host(deployment).send("A1", 0, 3)
    assert query(deployment, "PRAGMA journal_mode") == [("delete",)]
    assert seqs(read_readings(deployment)) == [0, 1, 2]


def test_an_output_that_fails_for_a_while_is_told_of_once_and_misses_nothing(deployment, host):
    class Flaky(Output):
        name = "flaky"

        def write(self, events):
            if events and not notes:
                raise IwsnError("No room.")
            got.extend(event.seq for event in events)

    got, notes = [], []
    with Feed(Flaky(), deployment.path, notes.append) as feed:
        feed.put(host.send("A1", 0, 700, owed_to=feed.subscribers))
        eventually(lambda: notes)
    assert (got, notes) == (list(range(700)), ["No room. Its events wait."])
