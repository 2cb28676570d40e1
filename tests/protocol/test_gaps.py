"""Every reading is stored once or lies in a true gap, whichever board or host took it."""

import pytest
from networks import tiny_plan
from storms.plant import Plant
from storms.truth import Stored, faults_of_a_store

from iwsn.protocol.ledger import Ledger
from iwsn.protocol.records import BootId

OLD_BOARD, NEW_BOARD = "aa" * 8, "bb" * 8


def running(ledger, key_id, count, tag=b"tag"):
    return ledger.running_boot("A1", BootId.of(key_id, count, tag))


def ended(ledger, sender, key_id, count, tag=b"tag"):
    return ledger.ended_boot("A1", BootId.of(key_id, count, tag), sender, lab=False)


def history(ledger):
    numbers, boot = [], ledger.latest("A1")
    while boot:
        numbers.insert(0, boot.number)
        boot = ledger.previous(boot)
    return numbers


def test_a_new_boards_unheard_boots_get_the_numbers_before_its_first_heard():
    ledger = Ledger()
    running(ledger, OLD_BOARD, 2)
    mounted = running(ledger, NEW_BOARD, 3)
    assert [ended(ledger, mounted, NEW_BOARD, count).number for count in (1, 2)] == [3, 4]
    assert history(ledger) == [2, 3, 4, 5]


def test_a_repeated_count_is_another_boot_and_takes_its_true_place():
    ledger = Ledger()
    first = running(ledger, OLD_BOARD, 2, b"one")
    sender = running(ledger, OLD_BOARD, 3)
    repeat = ended(ledger, sender, OLD_BOARD, 2, b"two")
    assert history(ledger) == [2, 4, 3]
    assert ended(ledger, sender, OLD_BOARD, 2, b"one") is first
    assert ended(ledger, sender, OLD_BOARD, 2, None) is repeat  # as older firmware names it


def test_a_boot_that_was_stored_without_its_tag_goes_on_under_it():
    ledger = Ledger()
    stored = running(ledger, OLD_BOARD, 2, None)
    assert running(ledger, OLD_BOARD, 2, b"one") is stored
    assert running(ledger, OLD_BOARD, 2, b"two") is not stored


@pytest.fixture
def start(tmp_path):
    plants = []

    def start(settle_s=20, seed=0, **settings):
        plants.append(Plant(tmp_path / "a", tiny_plan(**settings), seed=seed))
        plants[-1].poll(settle_s)
        return plants[-1]

    yield start
    plants[-1].host.close()


def gaps_after(plant, seconds):
    """They come with a check that the store has all else, once and at its time."""
    due = len(plant.taken["A1"])
    gaps = [event for event in plant.poll(seconds) if event["event"] == "gap"]
    stored = Stored.read(plant.folder, "A1")
    assert list(faults_of_a_store(stored, plant.taken["A1"], [0], due=due)) == []
    return gaps


@pytest.mark.slow
@pytest.mark.parametrize("how", ["replaced", "restored"])
def test_a_board_that_ran_on_the_bench_hands_in_its_backlog_and_is_current(start, how):
    plant = start(period=2, queue=4)
    board = plant.boards["A1"]
    image = dict(board.files.contents)
    plant.power_on("A1")
    plant.poll(20)
    plant.partition(["A1"])
    if how == "restored":
        board.files.restore(image)
    plant.power_on("A1", replacement=how == "replaced")
    plant.poll(15)
    plant.power_on("A1")
    plant.partition([])
    gaps = gaps_after(plant, 30)
    stored = {row.value for row in Stored.read(plant.folder, "A1").rows}
    assert 0 < len(plant.taken["A1"]) - len(stored) <= 4  # Those in its RAM.
    assert gaps and sum(gap["lost"] for gap in gaps) < 8
    assert plant.view.nodes["A1"].reading.value >= len(plant.taken["A1"]) - 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_one_reading_that_a_brief_power_cut_takes_from_a_sleeper_is_a_gap(start, seed):
    plant = start(150, seed, period=30, sleep="deep", send_every=4)
    while len(plant.taken["A1"]) != plant.view.nodes["A1"].reading.value + 2:
        plant.poll(1)
    plant.poll(1)
    plant.power_on("A1")
    assert [(gap["lost"], gap["cause"]) for gap in gaps_after(plant, 60)] == [(1, "reset")]


@pytest.mark.slow
@pytest.mark.parametrize("boot_ends", [False, True])
def test_what_another_computer_took_is_a_gap_that_says_so(start, tmp_path, boot_ends):
    plant = start(period=2)
    plant.copy_folder(tmp_path / "b")
    plant.move_to(tmp_path / "b")
    plant.poll(20)
    if boot_ends:
        plant.replan(tiny_plan(period=3))
        assert plant.update("A1")["A1"].outcome == "updated"
    plant.poll(10)
    taken_by_b = len(Stored.read(tmp_path / "b", "A1").rows)
    plant.move_to(tmp_path / "a")
    had = len(Stored.read(tmp_path / "a", "A1").rows)
    gaps = gaps_after(plant, 30)
    assert [gap["cause"] for gap in gaps] == ["another host"] * (1 + boot_ends)
    assert sum(gap["lost"] for gap in gaps) == pytest.approx(taken_by_b - had, abs=3)


@pytest.mark.slow
def test_what_a_full_flash_dropped_is_still_an_overflow(start):
    plant = start(period=1, queue=4)
    plant.boards["A1"].files.blocks = 0
    plant.host_present = False
    plant.poll(30)
    plant.host_present = True
    plant.host.restart()
    assert {gap["cause"] for gap in gaps_after(plant, 20)} == {"overflow"}
