"""What people and disks do to the store's files while a monitor runs, and the ways back."""

import contextlib
import os
import shutil
import sqlite3
import subprocess
import sys

import pytest
from networks import deploy
from stores import Host, seqs

from iwsn.errors import InputError
from iwsn.events import Reading, StoreState
from iwsn.store.history import read_readings
from iwsn.store.restore import restore_readings
from iwsn.store.subscription import Subscription
from iwsn.workflows.backup import back_up

STORED = 600


@pytest.fixture
def deployment(tmp_path):
    return deploy(tmp_path / "plant")


@pytest.fixture
def store(deployment):
    return deployment.path / "readings.db"


@pytest.fixture
def host(deployment, monkeypatch):
    """It has 500 readings in the main file and 100 in the log, and an output with connections."""
    monkeypatch.setattr("iwsn.store.recorder._RETRY_S", 0)
    with contextlib.closing(Host(deployment)) as earlier:
        earlier.send("A1", 0, 500)
    with (
        contextlib.closing(Subscription(deployment.path, "broker", everything=True)) as output,
        contextlib.closing(Host(deployment)) as host,
    ):
        host.send("A1", 500, 100)
        assert output.next()[0]
        yield host


def elsewhere(script, *arguments):
    """In another process, since closing a file here would end SQLite's locks on it."""
    command = [sys.executable, "-S", "-c", f"import shutil, sqlite3, sys\n{script}", *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def garble(path, share):
    script = (
        "with open(sys.argv[1], 'r+b') as file:\n"
        f"    file.seek(int({share} * file.seek(0, 2)) // 1024 * 1024)\n"
        "    file.write(b'\\xa5' * 1024)"
    )
    elsewhere(script, path)


def offer_until_taken(host, tries=4):
    """Offer ten more readings, as their sensor would. Returns what the monitor said meanwhile."""
    said = []
    for _ in range(tries):
        events = host.send("A1", STORED, 10)
        said += [event.error for event in events if isinstance(event, StoreState)]
        assert host.recorder.committed == any(isinstance(event, Reading) for event in events)
        if host.recorder.committed:
            break
    assert said[0], "the first offer must not be confirmed"
    return " ".join(filter(None, said))


def after_a_kill(deployment, tmp_path):
    """The readings that the next monitor would find, if this one were killed now."""
    elsewhere("shutil.copytree(*sys.argv[1:])", deployment.path, tmp_path / "killed")
    return seqs(read_readings(deploy(tmp_path / "killed")))


@pytest.mark.parametrize("endings", [("-wal", "-shm"), ("-wal",), ("-shm",)])
def test_a_deleted_log_is_noticed_before_the_next_confirmation(
    deployment, store, host, tmp_path, endings
):
    for ending in endings:
        os.unlink(f"{store}{ending}")
    assert "file was deleted" in offer_until_taken(host)
    assert after_a_kill(deployment, tmp_path) == list(range(STORED + 10))


def test_a_deleted_store_is_told_of_and_a_backup_fills_the_new_one(
    deployment, store, host, tmp_path
):
    assert back_up(deployment.path, tmp_path / "copy").readings == STORED
    store.unlink()
    assert "was deleted or moved" in offer_until_taken(host)
    assert seqs(read_readings(deployment)) == list(range(STORED, STORED + 10))
    assert restore_readings(deployment.path, tmp_path / "copy").added == STORED
    again = restore_readings(deployment.path, tmp_path / "copy")
    assert (again.added, again.present) == (0, STORED)
    assert [event.seq for event in host.send("A1", STORED + 5, 7)] == [STORED + 10, STORED + 11]
    assert after_a_kill(deployment, tmp_path) == list(range(STORED + 12))


@pytest.mark.parametrize(("noticed", "checkpoint"), [(True, False), (False, False), (True, True)])
def test_nothing_is_written_to_a_backup_that_is_copied_over_the_store(
    deployment, store, host, tmp_path, noticed, checkpoint
):
    back_up(deployment.path, tmp_path / "copy")
    backup = tmp_path / "copy" / "readings.db"
    host.send("B1", 0, 300)
    if checkpoint:
        elsewhere("sqlite3.connect(sys.argv[1]).execute('PRAGMA wal_checkpoint')", store)
    elsewhere("shutil.copyfile(*sys.argv[1:])", backup, store)
    if noticed:
        assert "was overwritten" in offer_until_taken(host) and not host.recorder.committed
    host.close()
    assert store.read_bytes() == backup.read_bytes()
    with contextlib.closing(Host(deployment)) as later:
        later.send("A1", STORED, 10)
    assert seqs(read_readings(deployment)) == list(range(STORED + 10))


def test_a_garbled_store_is_set_aside_and_most_of_it_is_recovered(deployment, store, host):
    query = "SELECT pageno FROM dbstat WHERE name = 'samples' AND pagetype = 'leaf' LIMIT 3"
    try:
        with contextlib.closing(sqlite3.connect(store)) as other:
            page = other.execute(query).fetchall()[-1][0]
    except sqlite3.OperationalError:
        pytest.skip("this SQLite cannot say what a page holds")
    garble(store, (page - 0.5) * 1024 / store.stat().st_size)
    assert "is damaged. It is set aside" in offer_until_taken(host) and host.recorder.committed
    (aside,) = deployment.path.glob("readings.damaged-*.db")
    restored = restore_readings(deployment.path, aside)
    found = seqs(read_readings(deployment))
    assert 0 < restored.unreadable == STORED - restored.added < 40
    assert found == sorted(set(found)) and found[-110:] == list(range(500, STORED + 10))


@pytest.mark.slow
@pytest.mark.parametrize("leaf", [0, 2])
@pytest.mark.parametrize("shift", [5_000_000, -(1 << 40)], ids=["pruned", "restored"])
def test_a_damaged_store_is_recovered_wherever_its_positions_begin(
    deployment, store, tmp_path, monkeypatch, shift, leaf
):
    monkeypatch.setattr("iwsn.store.restore._ROWS_AT_ONCE", 100)
    monkeypatch.setattr("iwsn.store.restore._MOST_UNREADABLE", 300)
    with contextlib.closing(Host(deployment)) as host:
        host.send("A1", 0, STORED)
    query = "SELECT pageno FROM dbstat WHERE name = 'samples' AND pagetype = 'leaf' ORDER BY path"
    with contextlib.closing(sqlite3.connect(store)) as other:
        other.executescript(f"UPDATE samples SET position = position + {shift}")
        try:
            (page,) = other.execute(query).fetchall()[leaf]
        except sqlite3.OperationalError:
            pytest.skip("this SQLite cannot say what a page holds")
    garble(store, (page - 0.5) * 1024 / store.stat().st_size)
    restored = restore_readings(deploy(tmp_path / "new").path, store)
    assert 0 < STORED - restored.added < 40
    assert restored.unreadable >= STORED - restored.added


@pytest.mark.parametrize("share", [0, 0.8])
def test_a_store_that_is_damaged_at_the_start_is_set_aside(deployment, store, host, share):
    host.close()
    elsewhere("sqlite3.connect(sys.argv[1]).execute('PRAGMA wal_checkpoint(TRUNCATE)')", store)
    other = deploy(deployment.path.with_name("other"))
    elsewhere("shutil.copy(*sys.argv[1:])", store, other.path)
    garble(other.path / "readings.db", share)
    with contextlib.closing(Host(other)) as later:
        assert "is damaged. It is set aside" in later.recorder.fault
        later.send("A1", STORED, 1)
    assert seqs(read_readings(other)) == [STORED]


@pytest.mark.parametrize(("ending", "words"), [("", "was emptied"), ("-wal", "is damaged")])
def test_an_emptied_file_is_named_as_the_cause(deployment, store, host, ending, words):
    os.truncate(f"{store}{ending}", 0)
    said = offer_until_taken(host)
    assert words in said and "locked" not in said
    assert seqs(read_readings(deployment))[-10:] == list(range(STORED, STORED + 10))


@pytest.mark.parametrize("statement", ["VACUUM", "CREATE INDEX mine ON samples (seq)"])
def test_what_another_program_does_through_sqlite_is_no_harm(store, host, statement):
    script = f"sqlite3.connect(sys.argv[1]).executescript('{statement}; PRAGMA wal_checkpoint')"
    elsewhere(script, store)
    assert [event.seq for event in host.send("A1", STORED, 1)] == [STORED]


def test_a_touch_loses_nothing_and_a_checkpoint_is_no_harm(deployment, store, host, tmp_path):
    elsewhere("sqlite3.connect(sys.argv[1]).execute('PRAGMA wal_checkpoint')", store)
    assert len(host.send("B1", 0, 1)) == 1 and not host.recorder.fault
    os.utime(store, (1, 1))
    assert "is sound" in offer_until_taken(host)
    assert len(after_a_kill(deployment, tmp_path)) == STORED + 11


def test_a_backup_is_whole_keeps_its_secrets_and_replaces_nothing(deployment, host, tmp_path):
    deployment.release("A1")
    (deployment.path / "read").mkdir(exist_ok=True)
    (deployment.path / "read" / "own.py").write_text("def read(): ...")
    (deployment.path / "private").touch(0o600)
    copy = tmp_path / "backups" / "monday"
    back_up(deployment.path, copy)
    names = {path.relative_to(copy).as_posix() for path in copy.rglob("*")}
    assert {"plan.json", "read/own.py", "readings.db"} <= names
    assert not {".monitors", "readings.db-wal"} & names
    assert (copy / "private").stat().st_mode == (deployment.path / "private").stat().st_mode
    assert list(read_readings(deploy(copy))) == list(read_readings(deployment))
    for place, words in ((copy, "exists already"), (deployment.path / "copy", "lies inside")):
        with pytest.raises(InputError, match=words):
            back_up(deployment.path, place)
    assert [path.name for path in copy.parent.iterdir()] == ["monday"]


@pytest.mark.slow
@pytest.mark.parametrize("with_log", [False, True])
def test_reading_needs_no_free_space(deployment, store, host, tmp_path, with_log):
    private = ["unshare", "--map-root-user", "--mount"]
    if not shutil.which("unshare") or subprocess.run([*private, "true"]).returncode:
        pytest.skip("no small disk can be mounted here")
    source, disk = tmp_path / "source", tmp_path / "disk"
    if with_log:
        elsewhere("shutil.copytree(*sys.argv[1:])", deployment.path, source)
        (source / "readings.db-shm").unlink()
    else:
        back_up(deployment.path, source)
    disk.mkdir()
    script = (
        'mount -t tmpfs -o size=1m small "$1" && cp -r "$2"/. "$1" '
        '&& ! cat /dev/zero > "$1/filler" && exec "$3" -m iwsn readings "$1"'
    )
    command = [*private, "sh", "-c", script, "-", disk, source, sys.executable]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert len(done.stdout.splitlines()) == 1 + STORED, done.stderr


@pytest.mark.slow
def test_the_commands_back_up_and_restore(iwsn, deployment, host, tmp_path):
    assert "600 readings" in iwsn("backup", deployment.path, "-o", tmp_path / "copy").stderr
    other = deploy(tmp_path / "other").path
    assert "Added 600 readings" in iwsn("restore", other, "--from", tmp_path / "copy").stderr
