"""The whole loop by the commands: plan by distance, survey, plan again, update and drill."""

import json

import pytest
from networks import assert_unbroken, deploy
from rigs import Running

from iwsn.deployment.folder import Deployment
from iwsn.deployment.inventory import BoardRecord, changing_inventory

SENSORS = "id,x,y\nA,30,10\nB,32,-8\nC,36,4\n"
MOUNTS = "id,x,y\nM1,20,6\nM2,20,-6\nM3,26,0\n"
SLOW_READ = "import time\ndef read():\n    time.sleep_ms(450)\n    return 1\n"


def test_a_sound_plan_passes_in_the_air_that_it_assumes(iwsn, tmp_path):
    done = iwsn("survey", deploy(tmp_path).path, "--simulate")
    assert "simulated" in done.stderr
    assert "11 of 11 nodes took part" in done.stdout
    assert "Of 20 planned links, all are good" in done.stdout
    assert done.stdout.endswith(f"Next: iwsn drill {tmp_path} --simulate --all\n")


def test_bad_links_are_listed_with_their_risk_and_the_next_command(iwsn, tmp_path):
    (tmp_path / "air.csv").write_text("from,to,delivery,rssi\nH1,H3,1,-86\nH3,H1,1,-60\n")
    folder = deploy(tmp_path / "d").path
    done = iwsn("survey", folder, "--simulate", "--air", tmp_path / "air.csv", status=1)
    risk = "It carries the readings of C1, Δp-7."
    assert f"Bad: H3 to H1 delivers 100% at -86 dBm. {risk}" in done.stdout
    assert f"--links {folder / 'links.csv'} -o {folder}" in done.stdout
    assert "1 is bad" in done.stderr
    assert (folder / "signal.png").exists()


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ((), 2, "one of --port and --simulate"),
        (("--port", "p", "--seed", "0"), 2, "go with --simulate"),
        (("--simulate", "--air", "none.csv"), 2, "cannot read it"),
        (("--simulate", "--air", "deaf.csv"), 1, "fewer than two nodes took part"),
    ],
)
def test_a_survey_that_fails_leaves_the_last_file(iwsn, tmp_path, flags, status, message):
    deploy(tmp_path)
    deaf = "".join(f"G1,{node},0\n" for node in Deployment(tmp_path).plan.choices)
    (tmp_path / "deaf.csv").write_text("from,to,delivery\n" + deaf, encoding="utf-8")
    (tmp_path / "links.csv").write_text("the last one")
    assert message in iwsn("survey", ".", *flags, cwd=tmp_path, status=status).stderr
    assert (tmp_path / "links.csv").read_text() == "the last one"


def test_the_first_releases_boards_are_sent_to_the_cable(iwsn, tmp_path):
    deploy(tmp_path).release("H1")  # This makes its addresses and its key.
    with changing_inventory(tmp_path) as boards:
        boards["24:0a:c4:00:00:01"] = BoardRecord("H1", "00000000")
    assert "H1: the first release" in iwsn("survey", tmp_path, "--port", "p", status=2).stderr


def test_the_loop_on_micropython_needs_a_cable_only_for_the_added_head(iwsn, tmp_path):
    (tmp_path / "sensors.csv").write_text(SENSORS)
    (tmp_path / "mounts.csv").write_text(MOUNTS)
    folder = tmp_path / "plant"
    planning = [tmp_path / "sensors.csv", "--mounts", tmp_path / "mounts.csv", "-o", folder]
    planning += ["--gateway", "0,0", "--period", 1, "--iterations", 5000]
    iwsn("plan", *planning)
    first = Deployment(folder)
    (tmp_path / "slow.py").write_text(SLOW_READ)
    first.set_measurement(tmp_path / "slow.py", ["C"])
    assert len(first.plan.heads) == 2
    backup = first.plan.choices["A"][1]
    (tmp_path / "air.csv").write_text(f"from,to,delivery\nA,{backup},0.4\n{backup},A,1\n")
    ports_file = tmp_path / "ports.json"
    with Running("lab", folder, "--ports", ports_file, "--air", tmp_path / "air.csv") as lab:
        lab.wait_for_message("virtual boards up")
        iwsn("flash", folder, "--ports", ports_file)
        gateway = ("--port", json.loads(ports_file.read_text())["G1"])
        with Running("monitor", folder, *gateway, "--json") as monitor:
            monitor.wait_for_event(event="reading", node="A")
            found = json.loads(iwsn("survey", folder, *gateway, "--json", status=1).stdout)
            assert [(bad["node"], bad["choice"]) for bad in found["bad_links"]] == [("A", backup)]
            assert found["absent"] == {}

            iwsn("plan", *planning, "--links", folder / "links.csv")
            mended = Deployment(folder).plan
            assert backup not in mended.choices["A"]
            lab.wait_for_message("adds H3 on ")
            iwsn(
                "flash", folder, "--node", "H3", "--port", json.loads(ports_file.read_text())["H3"]
            )
            iwsn("update", folder, *gateway)

            iwsn("survey", folder, *gateway)
            iwsn("drill", folder, *gateway, "--head", mended.choices["A"][0])
    assert_unbroken(monitor.events)
    assert not [event for event in monitor.events if event["event"] == "gap"]
