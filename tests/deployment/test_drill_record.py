"""A drill's verdict holds only for the routes and the boards that it tested."""

import pytest
from networks import HEADS, SENSORS, deploy, plan_of

from iwsn.deployment.drill_record import DrillRecord, Standing
from iwsn.deployment.inventory import BoardRecord, changing_inventory
from iwsn.errors import InputError


def give_board(deployment, node, serial=0, stamp=None):
    mac = f"a4:cf:12:{serial:02x}:00:{deployment.book.addresses[node]:02x}"
    with changing_inventory(deployment.path) as boards:
        for old in [old for old, board in boards.items() if board.node == node]:
            del boards[old]
        boards[mac] = BoardRecord(node, stamp or deployment.release(node).stamp)


@pytest.fixture
def proved(tmp_path):
    deployment = deploy(tmp_path)
    for node in deployment.plan.roles:
        give_board(deployment, node)
    DrillRecord(deployment).add(dict.fromkeys(HEADS, True))
    return deployment


def test_a_pass_outlasts_planning_the_same_again(proved):
    assert DrillRecord(deploy(proved.path)).untested() == []


@pytest.mark.parametrize(
    ("changed", "untested"),
    [
        (plan_of(sensors=SENSORS | {"B1": (40, -10, "H2", "H4")}), ["H2"]),
        (plan_of(sensors=SENSORS | {"E1": (125, -10, "H4", "H3")}), ["H2", "H4"]),
        (plan_of(HEADS | {"H3": (124, 20, "H1", "H2")}), ["H1", "H3", "H4"]),
        (plan_of(channel=11), list(HEADS)),
    ],
    ids=["another backup", "a new sensor", "a moved head", "another channel"],
)
def test_a_new_plan_outdates_the_heads_whose_routes_it_changes(proved, changed, untested):
    record = DrillRecord(deploy(proved.path, changed))
    assert record.untested() == untested
    assert record.proofs()[untested[0]].words.endswith("before its routes changed")


def test_a_replaced_board_outdates_the_drills_in_which_it_took_part(proved):
    give_board(proved, "D1", serial=1)
    record = DrillRecord(proved)
    assert record.untested() == ["H2", "H4"]
    assert record.proofs()["H4"].words.endswith("before the board of D1 changed")


def test_a_drill_of_a_stale_board_holds_until_that_board_is_updated(proved):
    give_board(proved, "B1", stamp="0ld57a3p")
    DrillRecord(proved).add({"H2": True})
    assert DrillRecord(proved).untested() == []
    give_board(proved, "B1")
    assert DrillRecord(proved).untested() == ["H2"]


def test_a_failure_replaces_a_pass(proved):
    DrillRecord(proved).add({"H3": False})
    assert DrillRecord(proved).proofs()["H3"].standing is Standing.FAILED
    assert DrillRecord(proved).untested() == ["H3"]


def test_a_rehearsal_never_counts_and_never_replaces_a_drill(proved, tmp_path):
    DrillRecord(proved).add({"H3": False}, rehearsal=True)
    assert DrillRecord(proved).untested() == []
    fresh = deploy(tmp_path / "fresh")
    DrillRecord(fresh).add(dict.fromkeys(HEADS, True), rehearsal=True)
    assert DrillRecord(fresh).untested() == list(HEADS)
    assert DrillRecord(fresh).proofs()["H1"].words == "never drilled; passed a rehearsal"


def test_a_damaged_record_is_named(proved):
    (proved.path / "drills.json").write_text('{"format": 1, "drills": {"H1": {"passed": "yes"}}}')
    with pytest.raises(InputError, match=r"drills\.json, drills, H1: passed is 'yes'"):
        DrillRecord(proved)
