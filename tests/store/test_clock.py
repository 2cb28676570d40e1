"""A computer's clock that is wrong, under a simulated network with the real store."""

import contextlib
import sqlite3
from functools import partial

import pytest
from networks import deploy, tiny_plan

from iwsn.events import Reading
from iwsn.protocol.ledger import Boot
from iwsn.store.clock import Clock
from iwsn.store.recorder import Recorder
from iwsn.store.writer import Store
from iwsn.virtual.simulator.simulator import Simulation
from iwsn.virtual.simulator.storing_host import START, StoringHost

HOUR, DAY = 3600, 86_400


def query(folder, text):
    with contextlib.closing(sqlite3.connect(folder / "readings.db")) as store:
        return store.execute(text).fetchall()


def fill(folder, *spans):
    """Store a reading every 10 s through each span of times, counted from START."""
    times = [START + time for first, last in spans for time in range(first, last, 10)]
    readings = [Reading("T1", 1, n, "H1", (1.0,), t, 0, t, 0) for n, t in enumerate(times)]
    with contextlib.closing(Store(folder)) as store, store.writing() as writing:
        writing.add(readings, [Boot("T1", b"1", 1, 1)])


@pytest.fixture
def simulate(tmp_path):
    def start(**options):
        deployment = deploy(tmp_path / "plant", tiny_plan(period=10))
        network = Simulation(deployment, host=partial(StoringHost, folder=tmp_path, **options))
        hosts.callback(network.host.close)
        return network

    with contextlib.ExitStack() as hosts:
        yield start


def doubts(events):
    return [event["error"] for event in events if event["event"] == "clock"]


def dates(folder):
    """Of A1's readings: whether each lies within its period of the true time, and its mark."""
    rows = query(folder, "SELECT seq, time, time_estimated FROM readings WHERE node = 'A1'")
    assert [seq for seq, *_ in rows] == list(range(len(rows))) and len(rows) > 2
    return {(0 <= time - START - 10 * seq <= 11, bool(marked)) for seq, time, marked in rows}


RIGHT, RIGHT_BUT_MARKED, WRONG_BUT_MARKED = (True, False), (True, True), (False, True)


@pytest.mark.parametrize(
    ("error", "words"),
    [(-START, "has not been set"), (-HOUR, "before the store's"), (400 * DAY, "after the store's")],
)
def test_readings_of_a_wrong_start_are_marked_and_dated_again(simulate, tmp_path, error, words):
    fill(tmp_path, (-2 * HOUR, -600))
    network = simulate(clock_error=error)
    events = network.poll(60)
    assert words in doubts(events)[0] and dates(tmp_path) == {WRONG_BUT_MARKED}
    assert all(event["time_estimated"] for event in events if event["event"] == "reading")
    assert query(tmp_path, "SELECT min(time) FROM readings") == [(START - 2 * HOUR,)]
    network.host.clock_error = 0
    events = network.poll(40)
    assert doubts(events) == [None] and dates(tmp_path) == {RIGHT}
    assert network.flags() == {} and "drift" not in [event["event"] for event in events]


@pytest.mark.parametrize("step", [-HOUR, HOUR, 400 * DAY])
def test_a_step_moves_no_date_and_hides_no_death(simulate, tmp_path, step):
    network = simulate()
    network.poll(40)
    network.host.clock_error = step
    assert "was set" in doubts(network.poll(30))[0] and network.flags() == {}
    assert dates(tmp_path) == {RIGHT, RIGHT_BUT_MARKED}
    network.power_off("A1")
    network.poll(40)
    assert network.flags() == {"A1": ["silent"]}
    network.host.clock_error = 0
    assert doubts(network.poll(2)) == [None] and dates(tmp_path) == {RIGHT}


def test_a_step_that_stands_is_believed_from_when_it_was_made(simulate, tmp_path):
    network = simulate(clock_error=50)
    before = sum(event["event"] == "reading" for event in network.poll(40))
    network.host.clock_error = 0
    events = network.poll(80)
    assert [event.get("step") for event in events if event["event"] == "clock"][1] == -50
    assert network.flags() == {} and network.now == pytest.approx(START + 120)
    rows = query(tmp_path, "SELECT seq, time, time_estimated FROM readings")
    assert [0 <= time - START - 10 * seq <= 11 for seq, time, _ in rows[before - 1 :]] == [
        False,
        *[True] * (len(rows) - before),
    ]
    assert not any(marked for *_, marked in rows)


class Computer:
    """Clocks that move only when a test moves them."""

    def __init__(self, folder, time, uptime=DAY, keep_days=None):
        self.folder, self.time, self.uptime = folder, START + time, uptime
        self.clock = Clock(lambda: self.time, lambda: self.uptime)
        self.recorder = Recorder(folder, keep_days, self.clock)

    def run(self, seconds=0):
        """Returns how many readings are left."""
        self.time, self.uptime = self.time + seconds, self.uptime + seconds
        self.recorder.record(list)
        self.recorder.prune()
        return query(self.folder, "SELECT count(*) FROM readings")[0][0]


def test_a_computer_that_starts_where_it_stopped_is_believed_when_it_gets_the_time(tmp_path):
    fill(tmp_path, (-HOUR, 0))
    computer = Computer(tmp_path, 5, uptime=20)
    computer.run()
    computer.time += 3 * HOUR
    computer.run(8)
    assert (computer.clock.doubt, computer.clock.now) == (None, computer.time)


@pytest.mark.parametrize(("ahead", "keep_days"), [(400 * DAY, 365), (20 * DAY, 7), (DAY, 0.5)])
def test_a_clock_that_starts_ahead_deletes_nothing_even_at_the_next_start(
    tmp_path, ahead, keep_days
):
    fill(tmp_path, (-HOUR, 0))
    assert Computer(tmp_path, ahead, keep_days=keep_days).run() == 360
    breaks = query(tmp_path, "SELECT count(*) FROM clock_breaks")
    again = Computer(tmp_path, ahead + 60, keep_days=keep_days)
    assert (breaks, again.run(), again.run(2 * HOUR)) == ([(1,)], 360, 360)
    assert again.run(8 * DAY) == 1  # The clock has stood for a week. The last row always stays.


def test_a_clock_that_jumps_ahead_deletes_nothing_even_once_it_is_believed(tmp_path):
    fill(tmp_path, (-HOUR, 0))
    computer = Computer(tmp_path, 0, keep_days=365)
    computer.time += 400 * DAY
    assert computer.run() == 360 and computer.clock.doubt
    assert computer.run(2 * HOUR) == 360 and not computer.clock.doubt


@pytest.mark.parametrize("future_first", [True, False])
def test_rows_in_the_future_stop_no_retention_and_raise_no_doubt(tmp_path, future_first):
    future, past = [(400 * DAY, 400 * DAY + 60_000)], [(-9 * DAY, -9 * DAY + 100), (-100, 0)]
    fill(tmp_path, *(future + past if future_first else past + future))
    computer = Computer(tmp_path, 30, keep_days=7)
    assert (computer.run(), computer.clock.doubt) == (6000 + 10, None)


def test_commits_are_grouped(tmp_path):
    deployment = deploy(tmp_path / "fast", tiny_plan(period=0.1))
    network = Simulation(deployment, host=partial(StoringHost, folder=tmp_path))
    network.poll(5)
    polls = [sum(e["event"] == "reading" for e in network.poll(0.02)) for _ in range(250)]
    network.host.close()
    assert sum(polls) >= 45 and sum(map(bool, polls)) <= 11
