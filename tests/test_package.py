"""The package as users get it: its commands, its public names and its wheel."""

import inspect
import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import iwsn as library
from iwsn.cli import COMMANDS

ROOT = Path(__file__).parents[1]


def test_help_imports_nothing_heavy():
    script = (
        "import sys\nfrom iwsn.cli import iwsn\niwsn(['--help'], standalone_mode=False)\n"
        "print(*sys.modules)"
    )
    shown = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert set(COMMANDS) <= set(shown.split())
    assert not {"numpy", "scipy", "numba", "matplotlib", "shapely", "rich"} & set(shown.split())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("plan", "none.csv", "-o", "d"), "none.csv: cannot read it"),
        (("plan", "s.csv", "-o", "s.csv"), "is a file"),
        (("plan", "s.csv", "-o", "d", "--gateway", "1"), "is not X,Y"),
        (("plan", "s.csv", "-o", "d", "--sensor-range", "nan"), "sensor_range is nan"),
        (("plan", "s.csv", "-o", "d", "--period", "0"), "period is 0"),
        (("check", "."), "no plan.json"),
        (("flash", ".", "--node", "H1"), "Give --node with --port"),
        (("drill", ".", "--all"), "one of --port and --simulate"),
    ],
)
def test_bad_usage_exits_with_2_and_prints_no_data(iwsn, tmp_path, arguments, message):
    (tmp_path / "s.csv").write_text("id,x,y\nA,1,2\n")
    done = iwsn(*arguments, cwd=tmp_path, status=2)
    assert (done.stdout, message in done.stderr) == ("", True), done.stderr


def test_negative_coordinates_work_in_flags_and_a_paper_plan_cannot_be_flashed(iwsn, tmp_path):
    (tmp_path / "s.csv").write_text("id,x,y\nA,-31,-22\n")
    flags = ("--gateway", "-5,-7", "--area", "-60,-60,-10,-10", "--model", "paper")
    iwsn("plan", "s.csv", "-o", "d", *flags, cwd=tmp_path)
    site = library.Deployment(tmp_path / "d").plan.site
    assert (site.gateways[0].x, site.area) == (-5, (-60, -60, -10, -10))
    assert (
        "cannot be flashed"
        in iwsn("drill", "d", "--simulate", "--all", cwd=tmp_path, status=2).stderr
    )


@pytest.mark.slow
def test_the_public_names_are_the_documented_ones_and_the_example_runs(tmp_path):
    manual = (ROOT / "docs/reference/library.md").read_text()
    assert re.findall(r"(?m)^\| `(\w+)", manual) == library.__all__
    assert all(inspect.getdoc(getattr(library, name)) for name in library.__all__)
    (tmp_path / "sensors.csv").write_text("id,x,y\nA,1,2\nB,30,14\n")
    example = re.search(r"```python\n(.*?)```", manual, re.S)[1]
    assert (
        subprocess.check_output([sys.executable, "-c", example], cwd=tmp_path, text=True).count(
            "True"
        )
        == 2
    )


def test_the_documented_arguments_are_the_real_ones():
    rows = re.findall(r"(?m)^\| `(\w+)\((.*?)\)`", (ROOT / "docs/reference/library.md").read_text())
    assert len(rows) > 10
    for name, arguments in rows:
        real = inspect.signature(getattr(library, name)).parameters
        by_place, _, by_name = (re.findall(r"(?:^|, )(\w+)", p) for p in arguments.partition("*"))
        positional = [key for key, p in real.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
        assert by_place == positional[: len(by_place)], name
        assert set(by_name) <= set(real), name


@pytest.mark.slow
def test_the_demo_passes_from_the_wheel_outside_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    script = (
        "import iwsn, iwsn_node, sys\nfrom iwsn.cli import main\n"
        "assert sys.path[1] in iwsn.__file__ and sys.path[1] in iwsn_node.__file__\nmain()"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    done = subprocess.run(
        [sys.executable, "-c", script, "demo", "-o", "out"],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    for line in (
        r"Alarm \(medium\): Head H\d is dead",
        r"Alarm \(medium\): PT-301 .* above its high limit",
        r"All clear: Head H\d works again",
        "PASSED: 1 head drilled, no reading lost",
        "Move a head +iwsn edit -o out",
    ):
        assert re.search(f"(?m)^{line}", done.stdout), done.stdout
    assert "One more gateway" not in done.stdout
    report, sheet, picture = (line.partition(": ")[2] for line in done.stdout.splitlines()[-3:])
    assert (tmp_path / report).exists() and (tmp_path / sheet).exists()
    assert (tmp_path / picture).read_bytes().startswith(b"\x89PNG")
