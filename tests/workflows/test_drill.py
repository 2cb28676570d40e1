"""What a run of drills claims, on the terminal and on the paper that people sign."""

import re

import pytest
from networks import HEADS, deploy, plan_of

from iwsn.deployment.drill_record import DrillRecord, Standing
from iwsn.virtual.simulator import rehearsal
from iwsn.virtual.simulator.rehearsal import Conditions, rehearse
from iwsn.workflows.drill import Audience, drill_in_simulator


@pytest.fixture
def deployment(tmp_path):
    return deploy(tmp_path, plan_of(period=2))


def drilled(deployment, *nodes, **conditions):
    """The conclusion, and the text of the report with a bar between its cells."""
    report = deployment.path / "acceptance.html"
    audience = Audience(lambda text: None, lambda verdict: None, report)
    run = drill_in_simulator(deployment, nodes, audience, Conditions(**conditions))
    return run.conclusion(), re.sub(r"(\s*<[^>]*>\s*)+", "|", report.read_text(encoding="utf-8"))


def test_a_head_counts_once_and_the_rest_are_named(deployment):
    conclusion, report = drilled(deployment, "H4", "H4", "H4", "H4")
    assert conclusion.startswith("PASSED: 1 head drilled, no reading lost")
    assert "That covers 1 of the plant's 4 heads. Not drilled: H1, H2, H3." in conclusion
    assert "|Drilled|1 of 4 heads|Heads not drilled|H1, H2, H3|" in report


def test_heads_that_could_not_be_drilled_are_not_said_to_have_failed(deployment):
    conclusion, report = drilled(deployment, "H3", loss=0.95)
    assert conclusion.startswith("NOT DRILLED: nothing could be taken out")
    assert "For H3: H3, C1, Δp-7 not heard" in conclusion
    assert "|not measured|not measured|not measured|" in report
    assert DrillRecord(deployment).proofs()["H3"].standing is Standing.NEVER


def test_a_lone_gateway_is_called_one_and_has_no_failover_time(deployment):
    conclusion, report = drilled(deployment, "G1")
    assert conclusion.startswith("FAILED: redundancy does not hold for G1, of 1 gateway drilled.")
    assert "|0 of 4 heads, and 1 of 1 gateway|" in report
    assert "|not measured|not measured|" in report
    assert "|0 ms|" not in report


def test_every_condition_is_stated_and_a_rehearsal_is_called_one(deployment):
    conclusion, report = drilled(deployment, "H4", read_ms=500, loss=0.004, seed=3)
    assert "seed 3, loss 0.4%, delay 0 ms, read() takes 500 ms" in report
    assert "|Redundancy drill: rehearsal|" in report
    assert conclusion.endswith("This was a rehearsal in the simulator, with no boards.")
    assert DrillRecord(deployment).proofs()["H4"].standing is Standing.REHEARSED


@pytest.mark.slow
def test_a_seed_gives_the_same_verdicts_on_one_core_and_on_two(deployment, monkeypatch):
    monkeypatch.setattr(rehearsal, "_SETTLING_IN_DRILLS", 1)
    verdicts = {}
    for cores in (1, 2):
        monkeypatch.setattr(rehearsal, "_cores", lambda cores=cores: cores)
        verdicts[cores] = list(rehearse(deployment, list(HEADS), Conditions(seed=5, loss=0.05)))
    assert verdicts[1] == verdicts[2]
    assert [(v.head, v.drilled) for v in verdicts[2]] == [(head, True) for head in HEADS]
