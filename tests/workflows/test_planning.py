"""Planning a folder again: what is kept, what is listed, and who is told which source won."""

import shutil
from pathlib import Path

import pytest
from released import SECOND

from iwsn.deployment.folder import Deployment
from iwsn.errors import InputError
from iwsn.operations.survey.result import Count, Survey, Visit
from iwsn.workflows.planning import prepare

pytestmark = pytest.mark.slow

TABLE = """Tag,x,y,Measurement,Range,Period
PT-1,0,0,4-20ma,0-25 bar,
LT-2,30,0,level.py,,
TT-3,0,30,,,5
"""
SITE = """sensors.file = "list.csv"
network.period = 20
[[keep_out]]
name = "Zone 1"
circle = [30, 0, 5]
[[obstacles]]
name = "Wall"
line = [[60, 0], [60, 30]]
"""
FLAGS = "--period 300 --sleep deep --sensor-range 40 --gateway 15,15 --seed 3 --iterations 2000"


@pytest.fixture
def first(run, mark_flashed):
    Path("list.csv").write_text(TABLE)
    Path("site.toml").write_text(SITE)
    Path("level.py").write_text("def read():\n    return 1\n")
    done = run(f"plan site.toml -o plant {FLAGS}")
    mark_flashed("plant")
    return done


def rows(done, heading):
    return [line[18:] for line in done.stdout.splitlines() if line.startswith(heading)]


def test_the_user_hears_which_source_won(first):
    assert "--period wins over site.toml, which has period = 20" in first.stderr
    assert (
        "warning: --period 300 is not used for 1 sensor, whose own period in the sensor table "
        "wins: TT-3." in first.stderr
    )


def test_a_sensor_in_a_keep_out_is_warned_of_everywhere(first, run):
    for text in (first.stderr, run("check plant").stderr, Path("plant/install.html").read_text()):
        assert "LT-2 is inside the keep-out area" in text


@pytest.mark.parametrize("lose", [None, "site.toml", "plant/recipe.json"])
def test_a_folder_is_planned_again_with_all_that_it_had(first, run, lose):
    if lose:
        Path(lose).unlink()
    done = run("plan plant" + " --iterations 2000" * (lose == "plant/recipe.json"))
    assert rows(done, "Setting") == rows(done, "Nodes to update") == ["none"]
    assert Deployment("plant").plan.search["seed"] == 3

    done = run("plan plant --sleep light")
    assert rows(done, "Setting") == ["sleep: deep -> light (by a flag)"]
    assert rows(done, "Nodes to update") == ["3: PT-1, LT-2, TT-3"]
    assert rows(run("plan plant"), "Nodes to update") == ["3: PT-1, LT-2, TT-3"]
    assert rows(run("plan plant --sleep deep"), "Nodes to update") == ["none"]


def test_naming_the_input_again_lists_all_that_is_dropped(first, run):
    done = run("plan list.csv -o plant --iterations 2000")
    assert set(rows(done, "Setting")) >= {
        "period: 300 -> 10 (by the default)",
        "sleep: deep -> not set (by the default)",
        "sensor_range: 40 -> 50 (by the default)",
        "keep_out: Zone 1 -> none",
        "obstacles: Wall -> none",
    }


def test_a_changed_range_or_file_lists_its_node_and_a_limit_does_not(first, run):
    Path("list.csv").write_text(TABLE.replace("0-25", "0-50"))
    Path("level.py").write_text("def read():\n    return 2\n")
    Path("site.toml").write_text(f'{SITE}[instruments."TT-3"]\nalarm_high = 80')
    done = run("plan plant")
    assert rows(done, "Nodes to update") == ["2: PT-1, LT-2"]
    assert "range of PT-1: 0 to 25 bar -> 0 to 50 bar" in rows(done, "Setting")
    assert "alarm_high of TT-3: not set -> 80" in rows(done, "Setting")


def test_a_project_that_was_moved_whole_finds_its_files(first, tmp_path_factory):
    moved = shutil.copytree(Path.cwd(), tmp_path_factory.mktemp("moved") / "project")
    (moved / "list.csv").write_text(f"{TABLE}TT-4,10,10,,,\n")
    assert len(prepare(moved / "plant", moved / "plant", {}).site.sensors) == 4


def test_a_flag_for_reading_files_is_refused_without_them(first):
    with pytest.raises(InputError, match="--units is for reading the site's files"):
        prepare(Path("plant/plan.json"), Path("plant"), {"units": "ft"})


def test_a_recipe_that_was_edited_wrongly_is_named(first):
    for flags in ('"gateways": 5', '"links": 3', '"perod": 1', '"seed": "x"'):
        Path("plant/recipe.json").write_text(f'{{"format": 1, "flags": {{{flags}}}}}')
        with pytest.raises(InputError, match=r"recipe\.json"):
            prepare(Path("plant"), Path("plant"), {})


def test_a_folder_of_an_earlier_release_keeps_what_it_recorded(run):
    Path("list.csv").write_text(TABLE.replace("level.py", ""))
    Path("site.toml").write_text(SITE)
    swarm = "--solver ampbpso --particles 20 --generations 30 --grid 15"
    SECOND.iwsn(*f"plan site.toml -o plant {FLAGS} {swarm}".split())
    job = prepare(Path("plant"), Path("plant"), {"send_every": 4})
    old = Deployment("plant").plan.site
    assert (job.site.network.period, job.site.network.sleep) == (300, "deep")
    assert (job.site.network.send_every, job.options.seed) == (4, 3)
    assert (job.site.rules, job.site.layout) == (old.rules, old.layout)
    assert job.site.instruments["PT-1"].range.high == 25


def test_a_rehearsal_never_replaces_what_real_boards_measured(first, monkeypatch):
    monkeypatch.setattr("iwsn.operations.survey.result.write_documents", lambda deployment: None)
    deployment = Deployment("plant")
    counts = dict.fromkeys(deployment.plan.planned_links, Count(10, 10, -60))
    visits = [Visit(1, 0, frozenset(deployment.plan.roles), counts)]
    real, rehearsal = (Survey(deployment.plan, visits, {}, 1, each) for each in (False, True))
    assert rehearsal.save(deployment).name == rehearsal.save(deployment).name == "links.csv"
    measured = real.save(deployment).read_bytes()
    assert rehearsal.save(deployment).name == "links-simulated.csv"
    assert Path("plant/links.csv").read_bytes() == measured
