"""From a fault on virtual boards to a real mail server and a webhook."""

import json
from dataclasses import replace

import pytest
from networks import deploy, tiny_plan
from postbox import SECRET, MailServer, Webhook
from rigs import Running, eventually, flashed_lab

from iwsn.site.instruments import Instrument
from iwsn.site.settings.by_value import ByValue
from iwsn.site.settings.spellings import Range

LOOP = Instrument("4-20ma", range=Range(0, 10, "bar"), alarm_high=ByValue.first(9))


@pytest.mark.slow
def test_each_fault_sends_one_message_and_one_all_clear(iwsn, tmp_path):
    plan = tiny_plan()
    deployment = deploy(tmp_path, replace(plan, site=replace(plan.site, instruments={"A1": LOOP})))
    with flashed_lab(deployment) as lab, MailServer() as mail, Webhook() as hook:
        port = ("--port", lab.ports["G1"])
        urls = ("--notify", mail.url, "--notify", hook.url, "--heartbeat", hook.http_url)

        def after(action, *arguments):
            expected = len(hook.messages) + 1
            action(*arguments)
            eventually(lambda: min(len(hook.messages), len(mail.messages)) >= expected)

        def pressure(bar):
            lab.call(lambda: lab.instrument("A1").set(bar))

        with Running("monitor", tmp_path, *port, *urls, "--json", "--verbose") as first:
            first.wait_for_event(event="status", node="A1", head="H1", live=["H1", "H2"])
            after(lab.power_off, "H1")
            assert "H1: silent" in iwsn("health", tmp_path, *port, status=1).stdout
            after(lab.power_on, "H1")
            after(pressure, 9.5)
        with Running("monitor", tmp_path, *port, *urls, "--json") as second:
            second.wait_for_event(event="reading")
            after(lab.power_off, "G1")
            after(lab.power_on, "G1")
            after(pressure, 5)

    expected = [
        *("Alarm: Head H1 is dead", "All clear: Head H1", "above its high limit of 9 bar"),
        *("Alarm: Gateway G1 is dead", "All clear: Gateway G1", "All clear: A1"),
    ]
    assert mail.titles == hook.titles
    assert all(part in title for part, title in zip(expected, hook.titles, strict=True))
    log = first.messages + second.messages
    assert sum(line.startswith(("Alarm (", "All clear: ")) for line in log) == 6
    assert hook.fetches and SECRET not in "".join(log)
    listed = map(json.loads, iwsn("alarms", tmp_path, "--json").stdout.splitlines())
    assert [(alarm["node"], alarm["active"]) for alarm in listed] == [
        ("G1", False),
        ("A1", False),
        ("H1", False),
    ]
