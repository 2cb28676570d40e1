"""Messages to people: each once, none lost, and a flood in one."""

import contextlib
import threading
from dataclasses import replace

import pytest
from alarmed import alarm, end_of
from monitored import store
from postbox import SECRET, MailServer, Webhook
from rigs import eventually

from iwsn.errors import InputError
from iwsn.monitor.feed import Feed
from iwsn.outputs.notify import outbox
from iwsn.outputs.notify.heartbeat import Heartbeat
from iwsn.outputs.notify.messages import message_for
from iwsn.outputs.notify.notifier import Notifier
from iwsn.outputs.notify.outbox import Outbox
from iwsn.outputs.notify.recipient import Recipient
from iwsn.store.recorder import Recorder


@pytest.fixture
def hook():
    with Webhook() as served:
        yield served


@pytest.fixture
def notifying(tmp_path, monkeypatch):
    """A monitor's feed to a URL, with no lull to wait for. What it says is in `.notes`."""
    monkeypatch.setattr(outbox, "_LULL_S", 0)
    monkeypatch.setattr("apprise.plugins.base.NotifyBase.throttle", lambda *_, **__: None)

    @contextlib.contextmanager
    def start(url):
        with Feed(Notifier(Recipient(url, 1), tmp_path, start.notes.append)) as feed:
            yield feed

    start.notes = []
    return start


def tell(feed, folder, *alarms):
    store(folder, alarms)
    feed.put(alarms)


@pytest.mark.slow
def test_a_restart_repeats_nothing_and_loses_nothing(notifying, hook, tmp_path):
    dead = alarm("H1")
    with notifying(hook.url) as feed:
        tell(feed, tmp_path, dead, alarm("H2", shelved=True))
        eventually(lambda: hook.messages)
        hook.status = 500
        tell(feed, tmp_path, end_of(dead))
        eventually(lambda: notifying.notes)
    assert "HTTP 500" in notifying.notes[0] and "yet to get 1 alarm" in notifying.notes[1]
    hook.status = 200
    for _ in range(2):
        with notifying(hook.url):
            eventually(lambda: len(hook.messages) > 1)
    site = f"[{tmp_path.name}]"
    assert hook.titles == [f"{site} Alarm: H1 is dead", f"{site} All clear: Well"]
    files = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert SECRET not in files.decode("latin-1") + "".join(notifying.notes)


@pytest.mark.slow
def test_a_new_recipient_is_told_what_stands_but_no_history(notifying, hook, tmp_path):
    store(tmp_path, [alarm("H1"), end_of(alarm("H1")), alarm("H2")])
    with notifying(hook.url):
        eventually(lambda: hook.messages)
    assert [title.split("] ")[1] for title in hook.titles] == ["Alarm: H2 is dead"]


@pytest.mark.slow
def test_a_stuck_service_holds_up_no_other_and_then_gets_one_digest(notifying, hook, tmp_path):
    hook.gate.clear()
    with MailServer() as mail, notifying(hook.url) as stuck, notifying(mail.url):
        tell(stuck, tmp_path, alarm("H1", message="<b>H1</b>\r\nBcc: x@example.com"))
        eventually(lambda: mail.messages and hook.tries)
        tell(stuck, tmp_path, *(alarm(f"S{n}") for n in range(40)))
        eventually(lambda: len(mail.messages) == 2)
        hook.gate.set()
        eventually(lambda: len(hook.messages) == 2)
    assert "40 alarms: S0, S1" in hook.titles[1] and "S39 is dead" in hook.messages[1]["message"]
    markup = mail.messages[0].get_body(["html"])
    assert "Bcc" not in mail.messages[0] and not (markup and "<b>" in markup.get_content())


@pytest.mark.slow
def test_an_alarm_goes_out_while_the_store_is_locked_and_not_again(notifying, hook, tmp_path):
    trouble = alarm("monitor", "store")
    with notifying(hook.url) as feed, contextlib.closing(Recorder(tmp_path)) as recorder:
        recorder.fault, recorder._failed = "Full.", float("inf")
        feed.put(recorder.record(lambda: [trouble]))
        eventually(lambda: hook.messages)
        recorder._failed = 0
        later = recorder.record(lambda: [end_of(trouble)])
        feed.put(later)
        eventually(lambda: len(hook.messages) > 1)
    assert recorder.committed and trouble not in later
    assert [message["type"] for message in hook.messages] == ["warning", "success"]


def test_a_trickle_of_alarms_becomes_a_digest_a_minute():
    box, sizes = Outbox(), []
    for second in range(400):
        if second % 5 == 0 and second < 200:
            box.add(alarm("A1"), second)
        if box.is_due(second):
            sizes.append(len(box.alarms))
            box.sent(second)
    assert sizes == [1] * 10 + [12, 12, 6]


def test_a_message_says_what_where_and_what_to_do():
    dead = alarm("H1", message="H1 is dead. Readings arrive.", advice="Go.", affected=["A1", "A2"])
    title, body, tone = message_for([replace(dead, priority="high", lab=True)], "plant")
    assert (title, tone) == ("[plant (lab)] Alarm: H1 is dead", "failure")
    assert body.startswith("H1 is dead. Readings arrive.\nGo.") and "Affected: A1, A2" in body


def test_a_reading_that_crosses_two_limits_makes_one_line():
    both = [alarm("A1", "high"), alarm("A1", "high_high")]
    assert message_for(both, "p").title == "[p] Alarm: A1 is high_high"
    assert message_for([*map(end_of, both)], "p").title == "[p] All clear: Well"


def test_the_heartbeat_beats_only_while_the_monitor_does(hook):
    notes = []
    with Heartbeat(hook.http_url, notes.append, every_s=0.01) as heartbeat:
        eventually(lambda: heartbeat.pulse() or hook.fetches > 2)
        hook.status = 404
        eventually(lambda: heartbeat.pulse() or notes)
        before = hook.fetches
        threading.Event().wait(0.1)
        assert hook.fetches <= before + 1
    assert notes == ["The heartbeat URL answers with HTTP 404. Check it."]


@pytest.mark.parametrize("url", ["", "file:///x", "http://", "http://a:b@c/", "http://a:x/"])
def test_a_bad_heartbeat_url_is_refused(url):
    with pytest.raises(InputError, match="--heartbeat takes"):
        Heartbeat(url, print)
