"""A register never moves and never goes to another value."""

import csv
import io

import pytest

from iwsn.deployment.registers import BLOCKS, MAP_FILE, RECORD_FILE, assign_registers
from iwsn.deployment.tags import Tag
from iwsn.errors import InputError

TAGS = [Tag("007"), Tag("7"), Tag("Δp/1", "a;b"), Tag("=1+1", "t")]
GIVEN = dict(zip(TAGS, (10, 16, 22, 28), strict=True))
NEW = Tag("new")


def assign(folder, *tags, note=lambda text: None):
    found = assign_registers(folder, dict.fromkeys(tags, "°C"), note)
    return {tag: entry.register for tag, entry in found.items()}


def rows(folder):
    return list(csv.reader(io.StringIO((folder / MAP_FILE).read_text("utf-8-sig"))))


def resave(folder, table, encoding="cp1252", delimiter=";"):
    with open(folder / MAP_FILE, "w", encoding=encoding, errors="replace", newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows(
            [cell.lstrip("0") or cell for cell in row] for row in table
        )


def test_registers_outlast_every_plan(tmp_path):
    assert assign(tmp_path, *TAGS) == GIVEN
    assert assign(tmp_path, NEW, TAGS[1]) == GIVEN | {NEW: 34}
    assert [row[8] for row in rows(tmp_path)] == ["in_use", "0", "1", "0", "0", "1"]
    assert assign(tmp_path, *reversed(TAGS)) == GIVEN | {NEW: 34}
    assert rows(tmp_path)[0][1:4] == ["node", "value", "register"]
    assert rows(tmp_path)[4][1:8] == ["'=1+1", "t", "28", "°C", "30", "31", "32"]
    assert not list(tmp_path.glob("modbus-*"))


def test_an_edited_map_moves_nothing_and_is_kept(tmp_path):
    assign(tmp_path, *TAGS)
    resave(tmp_path, rows(tmp_path)[:-1])
    edited, notes = (tmp_path / MAP_FILE).read_bytes(), []
    assert assign(tmp_path, NEW, note=notes.append) == GIVEN | {NEW: 34}
    (kept,) = tmp_path.glob("modbus-edited-*.csv")
    assert (kept.read_bytes(), len(rows(tmp_path))) == (edited, 6)
    assert kept.name in notes[0]


@pytest.mark.parametrize("form", [("cp1252", ";"), ("utf-16", "\t"), ("cp932", ",")])
def test_a_lost_record_is_made_again_from_a_resaved_map(tmp_path, form):
    assign(tmp_path, *TAGS)
    heading, *body = rows(tmp_path)
    resave(tmp_path, [["Our map"], [], heading, *reversed(body), [""] * 10], *form)
    (tmp_path / RECORD_FILE).unlink()
    assert assign(tmp_path, NEW, *TAGS) == GIVEN | {NEW: 34}


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (RECORD_FILE, b'"format": 1', b'"format": 2', "Upgrade iwsn"),
        (RECORD_FILE, b'"values"', b'"other"', "damaged"),
        (RECORD_FILE, b": 16", b": 10", "repeated"),
        (MAP_FILE, b",16,", b",17,", "not as iwsn wrote it"),
        (MAP_FILE, b",16,", b",1.006,", "has the register"),
        (MAP_FILE, b"tag,", b"label,", "needs one column"),
        (MAP_FILE, b",20,1,1", b",20,1,2", "upgrade"),
    ],
)
def test_damage_is_refused_and_never_renumbered(tmp_path, name, old, new, message):
    assign(tmp_path, *TAGS)
    content = (tmp_path / name).read_bytes().replace(old, new)
    (tmp_path / RECORD_FILE).unlink()
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        assign(tmp_path, NEW)
    assert (tmp_path / name).read_bytes() == content


def test_a_full_map_says_so(tmp_path):
    notes = []
    given = assign(tmp_path, *(Tag(f"T{n}") for n in range(len(BLOCKS) + 2)), note=notes.append)
    assert max(given.values()) + 5 == 65_535
    assert "lacks 2 values" in notes[0]
