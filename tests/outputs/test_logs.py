"""Logs, written and replayed."""

import contextlib
import json

import pytest

from iwsn.errors import InputError
from iwsn.events import from_plain, to_plain
from iwsn.outputs.logs import Log, read_log


@pytest.mark.parametrize("name", ["log.jsonl", "log.csv"])
def test_a_log_replays_as_it_was_even_after_a_torn_line(iwsn, traffic, tmp_path, name):
    (deployment, events), path = traffic, tmp_path / name
    with contextlib.closing(Log(path)) as log:
        log.write([*map(from_plain, events[:50])])
    with path.open("a") as file:
        file.write('{"event": "rea')
    with contextlib.closing(Log(path)) as log:
        log.write([*map(from_plain, events[50:])])
    done = iwsn("monitor", deployment.path, "--replay", path, "--json")
    assert [json.loads(line) for line in done.stdout.splitlines()] == events
    assert done.stderr.count("damaged") == 1
    assert (
        "9 of 9 sensors on their planned heads"
        in iwsn("monitor", deployment.path, "--replay", path).stdout
    )
    assert ",=1+1" not in path.read_text(encoding="utf-8")


def test_an_empty_log_and_an_unknown_kind_of_event_are_reported(tmp_path):
    path, notes = tmp_path / "log.jsonl", []
    path.touch()
    with pytest.raises(InputError, match="is empty"):
        list(read_log(path, notes.append))
    gap = {"event": "gap", "node": "A", "boot": 1, "seq": 5, "lost": 2, "received": 1.5}
    path.write_text(f'{{"event": "Reading"}}\n{json.dumps(gap)}\n')
    assert [*map(to_plain, read_log(path, notes.append))] == [gap]
    assert notes == [f"{path}, line 1: damaged, and passed over."]


def test_another_file_is_neither_appended_to_nor_replayed(tmp_path):
    path = tmp_path / "sensors.csv"
    path.write_text("id,x,y\n")
    for use in (Log, lambda path: list(read_log(path, print))):
        with pytest.raises(InputError, match="not a log"):
            use(path)
    assert path.read_text() == "id,x,y\n"
