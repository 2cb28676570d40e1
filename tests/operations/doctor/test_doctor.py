"""The doctor measures real MicroPython through real ports, and says what a miss means."""

import json

import pytest
from networks import deploy, tiny_plan
from rigs import eventually, flash_one, mpremote

from iwsn import Lab
from iwsn.boards.state import identify
from iwsn.errors import InputError
from iwsn.operations.doctor import findings
from iwsn.operations.doctor.examination import examine


@pytest.mark.parametrize(
    ("finding", "ok", "words"),
    [
        (findings.processor(2.9), True, ""),
        (findings.processor(5.5), False, "2.0 times slower"),
        (findings.flash_read(0.06), True, ""),
        (findings.flash_read(0.66), False, "6.0 times as long"),
        (findings.heap(100, 128), False, "lower --max-load"),
        (findings.timer(None, 400), False, "could strand the node"),
        (findings.watchdog(990, 1000), True, ""),
        (findings.watchdog(None, 1000), False, "stay hung"),
        (findings.wake(918, state_kept=True, with_usb=False), False, "500 ms more"),
        (findings.wake(918, state_kept=True, with_usb=True), None, "through a UART"),
        (findings.wake(300, state_kept=False, with_usb=False), False, "RTC memory"),
        (findings.link(20, 40, [])[0], False, "8.5 dBm"),
        (findings.link(20, 0, [])[0], None, "nothing to answer"),
        (findings.round_trip([5] * 7 + [45] * 3), False, "false failovers"),
    ],
)
def test_a_figure_is_judged_and_a_miss_is_explained(finding, ok, words):
    assert finding.ok is ok
    assert words in finding.meaning
    assert bool(finding.meaning) != bool(ok)


@pytest.mark.parametrize("ports", [[], ["a", "a"], ["a", "b", "c"]])
def test_it_takes_one_board_or_two(ports):
    with pytest.raises(InputError, match="one board, or the ports of two"):
        examine(ports)


@pytest.mark.slow
def test_two_boards_are_measured_and_left_as_they_were(iwsn, tmp_path):
    deployment = deploy(tmp_path, tiny_plan())
    with Lab(deployment, heap_kb=108) as lab:
        node, plain = lab.ports["H1"], lab.ports["H2"]
        assert flash_one(deployment, "H1", node).error is None
        mpremote(plain, "touch", "mine.txt")
        lab.power_off("H2")  # A journal of the writes to flash begins at a boot.
        lab.boards["H2"].journal = []
        lab.power_on("H2")
        lab.set_link("H1", "H2", 1.0, rssi=-40)
        lab.set_link("H2", "H1", 1.0, rssi=-72)

        printed = iwsn("doctor", "--port", node, "--port", plain, "--json").stdout

        assert lab.boards["H2"].journal == []
        state = eventually(lambda: identify(node, ask=True))
        assert state["stamp"] == deployment.release("H1").stamp
    assert deployment.board_config("H1")["key"] not in printed
    first, second = json.loads(printed)["boards"]
    assert (first["chip"], first["errors"], second["errors"]) == ("ESP32", {}, {})
    sent, echoed = ({f["check"]: f for f in board["findings"]} for board in (first, second))
    for check in ("processor", "flash read", "timer", "watchdog", "wake", "round trip"):
        assert sent[check]["measured"] is not None, check
    assert (sent["heap"]["ok"], 98 < sent["heap"]["measured"] <= 108) == (False, True)
    assert [sent[f"signal at {dbm} dBm"]["measured"] for dbm in (20, 15, 2)] == [-40, -45, -58]
    assert (echoed["delivery at 20 dBm"]["ok"], echoed["delivery at 2 dBm"]["ok"]) == (True, False)
