"""iwsn alarms: listing, acknowledging and shelving what the store holds."""

import json
import time

import pytest
from alarmed import alarm, end_of
from click.testing import CliRunner
from monitored import store
from networks import SENSORS, deploy, plan_of
from postbox import SECRET, Webhook

from iwsn.cli import iwsn
from iwsn.errors import InputError, IwsnError
from iwsn.monitor.alarms.desk import AlarmDesk

THEN = round(time.time()) - 600
HIGH = alarm("A1", "high", THEN, name="t", value=5.0)


@pytest.fixture
def run(tmp_path):
    deploy(tmp_path, plan_of(sensors=SENSORS | {"a:dead": (41, 9, "H1", "H2")}))

    def run(*arguments, **environment):
        command = ["alarms", str(tmp_path), *arguments]
        done = CliRunner().invoke(iwsn, command, env=environment, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return (
            [*map(json.loads, done.stdout.splitlines())] if "--json" in arguments else done.output
        )

    return run


def states(listed):
    return [(a["node"], a["kind"], a["active"], a["acknowledged"]) for a in listed]


def test_listing_makes_no_store(run, tmp_path):
    assert (run(), run("--json")) == ("No alarm is open.\n", [])
    assert not (tmp_path / "readings.db").exists()


def test_an_alarm_is_open_until_it_has_ended_and_is_acknowledged(run, tmp_path):
    dead = alarm("G1", time=THEN, priority="high")
    store(tmp_path, [HIGH, dead])
    run("--ack", "G1")
    assert states(run("--json")) == [("G1", "dead", True, True), ("A1", "high", True, False)]
    assert "G1:dead" in run()
    store(tmp_path, [end_of(dead), end_of(HIGH)])
    assert states(run("--json")) == [("A1", "high", False, False)]
    run("--ack", "A1:high")
    assert run("--json") == []
    assert [a["active"] for a in run("--since", "1h", "--json")] == [True, True, False, False]
    assert run("--since", "1m", "--json") == []


def test_an_alarm_that_comes_again_needs_a_new_acknowledgement_and_is_listed_once(run, tmp_path):
    store(tmp_path, [HIGH])
    run("--ack", "A1")
    again = [alarm("A1", "high", THEN + 100 * n, name="t") for n in (1, 2)]
    store(tmp_path, [end_of(HIGH), again[0], end_of(again[0]), again[1]])
    assert states(run("--json")) == [("A1", "high", True, False)]


def test_a_past_excursion_leaves_a_standing_alarm_standing(run, tmp_path):
    past = alarm("A1", "high", THEN - 500, name="t", past=True)
    store(tmp_path, [HIGH, past, end_of(past)])
    assert [(a["active"], "past" in a) for a in run("--json")] == [(True, False), (False, True)]


def test_shelving_a_node_covers_only_what_stands(run, tmp_path):
    store(tmp_path, [HIGH])
    run("--shelve", "A1", "--for", "2h")
    store(tmp_path, [alarm("A1", "high", name="other"), alarm("A1", "high_high"), alarm("A1")])
    assert [a["shelved"] for a in run("--json")] == [False, False, False, True]
    assert run("--json")[-1]["shelved_until"] == pytest.approx(time.time() + 7200, abs=600)
    run("--shelve", "A1:high", "--for", "0")
    assert not any(a["shelved"] for a in run("--json"))


def test_an_alarm_can_be_shelved_ahead_by_its_kind(run, tmp_path):
    run("--shelve", "a:dead:dead", "--for", "1d")
    assert "a:dead:dead is shelved until" in run()
    with AlarmDesk(tmp_path, []) as desk:
        assert [shelf[:3] for shelf in desk.shelves()] == [("a:dead", "dead", None)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--ack", "H11"], "no node 'H11'"),
        (["--ack", "A1:hihg"], "no kind of alarm.*high"),
        (["--ack", "H1"], "H1 has no open alarm. Those open are A1:high"),
        (["--shelve", "H1", "--for", "1h"], "name its kind"),
        (["--shelve", "A1", "--for", "31d"], "up to 30 days"),
        (["--shelve", "A1", "--for", "soon"], "not a length of time"),
        (["--test", "--notify", f"nothing://{SECRET}"], "^notify URL 1 is not one"),
    ],
)
def test_a_bad_request_is_told_why(run, tmp_path, arguments, message):
    store(tmp_path, [HIGH])
    with pytest.raises(InputError, match=message) as refusal:
        run(*arguments)
    assert SECRET not in str(refusal.value)


@pytest.mark.slow
def test_a_test_message_goes_to_the_urls_of_the_environment(run):
    with Webhook() as hook:
        assert SECRET not in run("--test", IWSN_NOTIFY=hook.url)
        assert "Test message" in hook.titles[0]
        hook.status = 401
        with pytest.raises(IwsnError, match=r"notify URL 1 \(JSON\).*HTTP 401"):
            run("--test", "--notify", hook.url)
