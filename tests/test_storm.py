"""The short form of tools/storm.py, and proof that its judge can fail."""

import pytest
from storms.events import KINDS
from storms.plant import Taken
from storms.run import run_seed
from storms.truth import GapRow, Row, Stored, faults_of_a_store

TAKEN = [Taken(value, 100.0 * value) for value in range(3)]
ROWS = [Row(each.value, 1, each.value, each.time, each.time, False) for each in TAKEN]
GAP = GapRow(boot=1, seq=1, lost=1, time=100, until=200, estimated=False)


@pytest.mark.parametrize(
    ("rows", "gaps", "fault"),
    [
        (ROWS, [], None),
        (ROWS[::2], [GAP], None),
        (ROWS[::2], [], "neither stored nor in a gap"),
        (ROWS[:2], [], "neither stored nor in a gap"),
        (ROWS[::2], [GAP._replace(time=500, until=600)], "neither stored nor in a gap"),
        (ROWS + ROWS[:1], [], "stored twice"),
        ([*ROWS[:2], ROWS[2]._replace(time=198)], [], "misdated"),
        (ROWS[::2], [GAP, GAP], "told twice"),
        (ROWS, [GAP], "readings of a gap are stored"),
    ],
)
def test_the_judge_finds_each_kind_of_fault(rows, gaps, fault):
    found = list(faults_of_a_store(Stored(rows, gaps), TAKEN, [0], due=len(TAKEN)))
    assert fault in found[0] if fault else found == []


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_plant_comes_through_every_kind_of_event(seed):
    outcome = run_seed(seed, KINDS[seed::3])
    assert outcome.faults == [], "\n".join(outcome.story)
