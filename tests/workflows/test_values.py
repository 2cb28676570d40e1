"""What plan and check say of corrections, and of the files that --read has given."""

from pathlib import Path

import pytest

from iwsn.deployment.folder import Deployment
from iwsn.errors import InputError
from iwsn.workflows.planning import prepare
from iwsn.workflows.update import prepare_update

pytestmark = pytest.mark.slow

TABLE = "Tag,x,y,Measurement,Range\nPT-1,0,0,4-20ma,0-10 bar\nTT-2,30,0,sht3x,\n"
# As a user of an earlier release would have calibrated it.
COPY_OF_THE_LOOP = """VALUES = {"value": "mA", "current": "mA"}
RANGE = (4.0, 20.0)
CALIBRATION = (4.1, 19.9)
def read():
    return {"value": RANGE[0], "current": 4.0}
"""


@pytest.fixture
def plan(run):
    def with_settings(text="", table=TABLE, flags=""):
        Path("list.csv").write_text(table)
        Path("site.toml").write_text(f'sensors.file = "list.csv"\n{text}')
        return run(f"plan site.toml -o plant --gateway 9,9 --iterations 2000 {flags}")

    return with_settings


def test_plan_lists_corrections_warns_of_large_ones_and_confirms(plan, run, mark_flashed):
    settings = (
        "[instruments.PT-1]\ncalibration = [[0.1, 0], [5, 10]]\n[instruments.TT-2]\noffset = 1"
    )
    done = plan(settings)
    assert "Corrected         PT-1: calibration 0.1 -> 0; 5 -> 10" in done.stdout
    assert "Corrected         TT-2: offset 1" in done.stdout
    assert "PT-1: taking 5 for 10 mA is a large correction" in done.stderr
    assert done.stderr.count("large correction") == 1

    mark_flashed("plant")
    done = plan(settings, TABLE.replace("0-10", "0-16"))
    assert "iwsn plan plant --confirm PT-1" in done.stderr
    assert "--confirm PT-1" in run("check plant").stderr
    assert "--confirm" not in run("plan plant --confirm PT-1").stderr
    assert "--confirm" not in run("plan plant").stderr
    with pytest.raises(InputError, match="H1 has no offset or calibration"):
        prepare(Path("plant"), Path("plant"), {}, confirmed=["H1"])


def test_a_setting_for_a_value_that_the_sensor_lacks_is_refused(plan):
    plan("[instruments]\nalarm_high = {humidity = 80}")
    Path("site.toml").write_text('sensors.file = "list.csv"\ninstruments.TT-2.offset.humdity = 1')
    with pytest.raises(InputError, match=r"TT-2: offset is for 'humdity'.*Did you mean 'humidity'"):
        prepare(Path("site.toml"), Path("plant"), {})


def test_a_copy_of_the_loops_file_gets_the_ranges_unit_and_can_be_taken_back(plan):
    Path("cal.py").write_text(COPY_OF_THE_LOOP)
    plan(table=TABLE.replace("sht3x,", "cal.py,0-6 m"))
    assert Deployment("plant").measurement("TT-2").units == {"value": "m", "current": "mA"}
    warnings = []
    deployment = prepare_update(Path("plant"), ["PT-1"], [], Path("cal.py"), warnings.append)
    assert deployment.measurement("PT-1").units["value"] == "bar"
    assert "PT-1,value,10,bar" in Path("plant/modbus.csv").read_text(encoding="utf-8")

    said = plan(table=TABLE.replace("4-20ma,0-10 bar", "ds18b20,")).stderr
    for text in (warnings[0], said):
        assert "gave to PT-1 wins over the planned measurement" in text
        assert "--read none --node PT-1" in text
    deployment = prepare_update(Path("plant"), ["PT-1"], [], Path("none"), pytest.fail)
    assert list(deployment.measurement("PT-1").units) == ["temperature"]


@pytest.mark.parametrize("other", ["sht3x", "Coriolis"])
def test_an_unknown_measurement_never_gives_the_chips_temperature(plan, other):
    plan(table=f"Tag,x,y,Measurement\nFT-1,0,0,Vortex\nTT-2,30,0,{other}\n")
    with pytest.raises(OSError, match="Vortex"):
        exec(Deployment("plant").measurement("FT-1").source + b"\nread()", {})
