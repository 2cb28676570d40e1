"""site.toml, flags, and the heights at which heads hang."""

import json
import re

import numpy as np
import pytest
from sites import quick_plan, site_of

from iwsn.errors import InputError
from iwsn.site.load import load_site
from iwsn.site.model import Rules
from iwsn.site.terrain import Terrain

METRES = "id,x,y\nA,0,0\nB,40,10\n"
DEGREES = "id,lon,lat\nA,-70.5,-33.25\nB,-70.499,-33.25\n"


@pytest.fixture
def load(tmp_path):
    def site(text, table=METRES, **flags):
        (tmp_path / "sensors.csv").write_text(table)
        (tmp_path / "site.toml").write_text(f'sensors.file = "sensors.csv"\n{text}')
        return load_site(tmp_path / "site.toml", **flags)

    return site


def test_init_writes_a_file_that_loads_and_never_replaces_one(iwsn, tmp_path):
    (tmp_path / "my list.csv").write_text(METRES)
    iwsn("init", "my list.csv", cwd=tmp_path)
    assert load_site(tmp_path / "site.toml").rules == Rules(76, 150)
    assert "exists already" in iwsn("init", cwd=tmp_path, status=2).stderr


def test_init_says_how_the_table_reads_and_keeps_the_flags_that_it_took(iwsn, tmp_path):
    (tmp_path / "list.csv").write_text(
        "Tag,East,North,Elev (ft)\nA,3e6,1e7,3\nB,3000100,10000050,3\n"
    )
    assert "will stop here" in iwsn("init", "list.csv", "-o", "a.toml", cwd=tmp_path).stderr
    said = iwsn("init", "list.csv", "--units", "ft", "--crs", "2277", cwd=tmp_path).stderr
    assert "x from 'East', y from 'North', in US survey feet" in said
    assert "The site is 30.5 m by 15.2 m" in said
    assert load_site(tmp_path / "site.toml").crs


def test_every_example_in_the_template_is_valid(iwsn, tmp_path):
    iwsn("init", cwd=tmp_path)
    text = re.sub(r"(?m)^# (\[|\w+ = )", r"\1", (tmp_path / "site.toml").read_text())
    (tmp_path / "site.toml").write_text(re.sub(r"(?m)^(crs|\w*layer) =.*", "", text))
    (tmp_path / "sensors.csv").write_text("Tag;East;North;Level\nTT-101;10;20,5;3\nB;50;9;3\n")
    (tmp_path / "mounts.csv").write_text("id;x;y\nPole;1;2\n")
    (tmp_path / "links.csv").write_text("from,to,delivery\nA,B,1\n")
    (tmp_path / "plant.png").write_bytes(b"\x89PNG")
    site = load_site(tmp_path / "site.toml")
    assert (site.sensors[0].x, site.mounts[0].id, site.fixed_heads[0].id) == (
        3.048,
        "Pole",
        "H-roof",
    )
    assert site.instruments["TT-101"].period == 300
    assert [zone.name for zone in site.layout.keep_out] == ["Zone 1", "Road"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[rules]\nsensor_rnage = 5", "unknown key 'sensor_rnage'. Did you mean 'sensor_range'"),
        ("[[gateway]]\nx = 1\ny = 2", "Did you mean 'gateways'"),
        ("[rules]\ngrid = 5", r"Move it under \[placement\]"),
        ('[rules]\nsensor_range = "50"', "sensor_range is '50'"),
        ("[rules]\nsensor_range = nan", "sensor_range is nan"),
        ("[rules]\nmax_load = 7.5", "max_load is 7.5"),
        ('[rules]\nsurroundings = "havy"', "Did you mean 'heavy'"),
        ('[network]\nradio = "xbee"\nchannel = 1', "xbee channel is 1"),
        ("[[gateways]]\nx = 1", "y is missing"),
        ('[[gateways]]\nid = "A"\nx = 1\ny = 2', "more than one node is named A"),
        ("[[gateways]]\nlat = 1\nlon = 2", "sensors are in metres"),
        ("[[keep_out]]\nline = [[0, 0], [1, 1]]", "no area"),
        ("[[obstacles]]\nline = [[0, 0], [1, 1]]\nrange_factor = 2", "range_factor is 2"),
        ('[coordinates]\ncrs = "EPSG:4978"', "no map of the Earth"),
        ("format = 2", "Upgrade iwsn"),
        ("[rules", "not valid TOML"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(load, text, message):
    with pytest.raises(InputError, match=f"site.toml.*{message}"):
        load(text)


def test_flags_override_the_file(load):
    text = '[rules]\nsurroundings = "heavy"\nhead_range = 45\n[[gateways]]\nx = 1\ny = 2'
    assert load(text).rules == Rules(30, 45)
    assert load(text, sensor_range=20).rules == Rules(20, 45)
    assert load(text, surroundings="medium").rules == Rules(76, 150)
    assert [(g.x, g.y) for g in load(text, gateways=[(-5, -6)]).gateways] == [(-5, -6)]


@pytest.mark.parametrize("pair", [(-70.499, -33.25), (-33.25, -70.499)])
def test_a_gateway_in_degrees_may_come_in_either_order(load, pair):
    site = load("", DEGREES, gateways=[pair])
    assert (site.gateways[0].x, site.gateways[0].y) == (site.sensors[1].x, site.sensors[1].y)


def test_metres_are_not_taken_for_degrees(load):
    with pytest.raises(InputError, match="km from the sensors"):
        load("", DEGREES, gateways=[(10, 20)])


def test_heads_come_back_in_degrees(load):
    head = quick_plan(load("", DEGREES)).heads[0]
    assert head.lon == pytest.approx(-70.5 + head.x / 93_190, abs=1e-6)
    assert head.lat == pytest.approx(-33.25 + head.y / 110_910, abs=1e-6)


def test_shapes_in_degrees_land_on_a_site_in_metres(load, tmp_path):
    ring = [[-70.5, -33.25], [-70.499, -33.25], [-70.499, -33.249], [-70.5, -33.25]]
    (tmp_path / "zones.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    site = load(
        'coordinates.origin = {lat = -33.25, lon = -70.5}\n[[keep_out]]\nfile = "zones.geojson"'
    )
    assert site.layout.keep_out[0].shape.bounds == pytest.approx((0, 0, 93.19, 110.91), abs=0.01)


@pytest.mark.slow
def test_heads_follow_a_slope():
    xy = np.random.default_rng(0).uniform(0, 300, (60, 2))
    xy[:4] = (0, 0), (0, 300), (300, 0), (300, 300)
    plan = quick_plan(site_of(np.column_stack([xy, 500 + 0.3 * xy[:, 0]]), head_height=3))
    assert [h.z for h in plan.heads] == pytest.approx(
        [503 + 0.3 * h.x for h in plan.heads], abs=0.01
    )


def test_each_storey_gets_its_own_heads():
    xy = np.random.default_rng(0).uniform(0, 20, (8, 2))
    sensors = np.vstack([np.column_stack([xy, np.full(8, z)]) for z in (0, 20, 40)])
    plan = quick_plan(site_of(sensors, [(0, 0, 2)], Rules(15, 30)))
    assert {head.z for head in plan.heads} == {2, 22, 42}


def test_a_sensor_on_a_mast_makes_no_floor_and_no_hill():
    terrain = Terrain(site_of([(0, 0, 1), (30, 0, 1), (0, 30, 1), (30, 30, 1), (15, 15, 25)]))
    assert terrain.head_places(np.array([[15.0, 16.0]]), 0).tolist() == [[15, 16, 3]]
