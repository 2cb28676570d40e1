"""Units, hemispheres and the order of axes: each is read from the evidence, or refused."""

import pytest
from pyproj import Geod, Transformer

from iwsn.errors import InputError

# B is 300 ft east and 400 ft north of A.
GRID = "A,1000,2000\nB,1300,2400\n"
IN_FEET = {
    "heading of x alone": "id,x (ft),y\n" + GRID,
    "survey feet": "id,Easting (US Survey Feet),Northing (ftUS)\n" + GRID,
    "suffix": "ID,EAST_FT,NORTH_FT\n" + GRID,
    "title": "All coordinates in feet\nid,x,y\n" + GRID,
    "key and value": "Project,Tank yard\nUnits,US survey feet\nid,x,y\n" + GRID,
    "zone": "NAD83 Texas Central Zone 4203 (ftUS)\nid,x,y\n" + GRID,
    "last clause": "Wells, NAD83 Texas Central, ft\nid,x,y\n" + GRID,
    "over the headings": "Tag,Position [ft],\n,X,Y\n" + GRID,
    "run together": "id,XFT,YFT\n" + GRID,
    "comment": "id,x,y\n" + GRID + "# units=ft\n",
    "title and no headings": "# Dimensions in ft\n" + GRID,
    "column": "id,x,y,XY_Units\nA,1000,2000,\nB,1300,2400,Feet\n",
    "bare column": "id,x,y,kind,units\nA,1000,2000,well,ft\nB,1300,2400,well,ft\n",
    "row beneath": "id,x,y\n,(feet),(feet)\n" + GRID,
    "foot marks": "id x y\nA 1000' 2000'\nB 1300' 2400.0'\n",
    "feet and inches": "id;x;y\nA;1000'-6\";2000'-0\"\nB;1300'-6\";2400'-0\"\n",
}
IN_METRES = {
    "flow meters": "Flow meters in the tank yard, Ft. Worth\nid,x,y\n" + GRID,
    "flow transmitters": "Plant: Ft. Worth\nFlow (FT); loops: FT\nid,x,y\n" + GRID + "# no FT 7\n",
    "initials": "Drawn: MM\nStation at km 12 (km 12.5)\nid,x,y\n" + GRID,
    "axes in a title": "Site North,Site East\nid,x,y\n" + GRID,
    "grid letters": "id,E,N\nA,501000mE,5602000mN\nB,501300mE,5602400mN\n",
    "a mast": "On the 30 ft mast and 100 feet of rack\nid,x,y\n" + GRID,
    "another quantity": "Pressure in mm Hg; well depths in feet\nid,x,y\n" + GRID,
    "unit of the reading": "id,x,y,unit,range\nA,1000,2000,mm,0-900\nB,1300,2400,mm,0-500\n",
    "unit of the plant": "id,x,y,unit\nA,1000,2000,CDU\nB,1300,2400,FCC\n",
    "sizes": "id,x,y,Länge,Breite\nA,1000,2000,12,3\nB,1300,2400,40,7\n",
    "plant grid": "id,a,x,y\nA,,N 2000.0,E 1000.0\nB,,N 2400.0,E 1300.0\n",
    "x runs north": "id,X (North),Y (East)\nA,2000,1000\nB,2400,1300\n",
    "named grid": "id,X_UTM32,Y_UTM32\n" + GRID,
    "datum": "id,Easting (NAD83),Northing (NAD83)\n" + GRID,
    "Spanish": "Punto,Norte,Este\nA,2000,1000\nB,2400,1300\n",
    "an address": "id,x,y,lat,lon\nA,1000,2000,50.1,8.2\nB,1300,2400,50.1,8.2\n",
    "no fix yet": "id,x,y,lat,lon\nA,1000,2000,0,0\nB,1300,2400,,\n",
    "PNEZD": "1,2000.0,1000.0,10.0,pump\n2,2400.0,1300.0,10.0,tank\n",
    "PENZD": "# PENZD\n1,1000.0,2000.0,10.0,pump\n2,1300.0,2400.0,10.0,tank\n",
    "UTM, north first": "A 5602000.0 501000.0\nB 5602400.0 501300.0\n",
    "WKT": 'id;geometry\nA;POINT (1000 2000)\nB;"Point(1300 2400)"\n',
    "JSON": '{"sensors": [{"id": "A", "position": {"x": 1000, "y": 2000}},'
    '{"id": "B", "position": {"x": 1300, "y": 2400}}]}',
}


def step(rows):
    (_, x0, y0, *_), (_, x1, y1, *_) = rows[:2]
    return x1 - x0, y1 - y0


@pytest.mark.parametrize("content", IN_FEET.values(), ids=IN_FEET)
def test_feet_are_found_wherever_they_are_stated(read, content):
    assert step(read(content)) == pytest.approx((91.44, 121.92), abs=0.001)


@pytest.mark.parametrize("content", IN_METRES.values(), ids=IN_METRES)
def test_metres_stay_metres_and_north_stays_north(read, content):
    assert step(read(content)) == pytest.approx((300, 400))


# A is at 33°15'30" S, 70°30'36" W, and B 3.6" further west.
SOUTH_WEST = {
    "spaces": "id,lat,lon\nA,33 15 30.0S,70 30 36.0W\nB,33 15 30.0S,70 30 39.6W\n",
    "spaces, no headings": "A,33 15 30.0S,70 30 36.0W\nB,33 15 30.0S,70 30 39.6W\n",
    "only spaces": "1 33 15 30.0 S 70 30 36.0 W\n2 33 15 30.0 S 70 30 39.6 W\n",
    "signs and spaces": "id,lat,lon\nA,-33 15 30,-70 30 36\nB,-33 15 30,-70 30 39.6\n",
    "words": "id,lat,lon\nA,33.258333 South,70.51 West\nB,33.258333 South,70.511 West\n",
    "all the way round": "id,lat,lon\nA,-33.258333,289.49\nB,-33.258333,289.489\n",
    "colons": "id,x,y\nA,33:15:30S,70:30:36W\nB,33:15:30S,70:30:39.6W\n",
    "dashes": "id,lat,lon\nA,33-15-30.0S,070-30-36.0W\nB,33-15-30.0S,070-30-39.6W\n",
    "minutes": "A S33°15.5' W70°30.6'\nB S33°15.5' W70°30.66'\n",
    "headings": "id,Lat (°S),Long W\nA,33.258333,70.51\nB,33.258333,70.511\n",
    "headings and signs": "id,Lat (S),Lon (W)\nA,-33.258333,-70.51\nB,-33.258333,-70.511\n",
    "columns": "id,lat,N/S,lon,E/W\nA,33.258333,S,70.51,W\nB,33.258333,S,70.511,W\n",
    "one column": "id,lat,lon,Hemisphere\nA,33.258333,70.51,SW\nB,33.258333,70.511,SW\n",
    "columns, no headings": "A,33.258333,S,70.51,W\nB,33.258333,S,70.511,W\n",
    "parts": "id,lat_deg,lat_min,lat_sec,lat_dir,lon_deg,lon_min,lon_sec,lon_dir\n"
    "A,33,15,30,S,70,30,36,W\nB,33,15,30,S,70,30,39.6,W\n",
    "facing": "id,lat,lon,facing\nA,-33.258333,-70.51,E\nB,-33.258333,-70.511,E\n",
    "longer headings": "id,Surface Latitude,Surface Longitude\n"
    "A,-33.258333,-70.51\nB,-33.258333,-70.511\n",
    "one cell": 'id,"Lat, Long"\nA,"-33.258333, -70.51"\nB,"-33.258333,-70.511"\n',
    "one cell with letters": "id;Location\nA;33.258333S 70.510W\nB;33.258333S 70.511W\n",
    "WKT": "WKT,id\nPOINT Z (-70.51 -33.258333 2),A\nPOINT Z (-70.511 -33.258333 2),B\n",
    "the same twice": "X,Y,id,lat,lon\n-70.51,-33.258333,A,-33.258333,-70.51\n"
    "-70.511,-33.258333,B,-33.258333,-70.511\n",
}


@pytest.mark.parametrize("content", SOUTH_WEST.values(), ids=SOUTH_WEST)
def test_hemispheres_are_found_wherever_they_are_stated(site_from, content):
    found = [n for sensor in site_from(content).sensors for n in (sensor.lat, sensor.lon)]
    assert found == pytest.approx([-33.258333, -70.51, -33.258333, -70.511], abs=1e-6)


REFUSED = {
    "heights alone in feet": ("id,x,y,z (ft)\nA,0,0,1\nB,30,40,2\n", "--units ft or --units m"),
    "heights by a title": ("Elevations in feet\nid,x,y,z\nA,0,0,1\nB,30,40,2\n", "--units ft"),
    "title against heading": ("Units: feet\nid,x (m),y (m)\n" + GRID, "disagree on the unit"),
    "rows in two units": ("id,x,y,coord unit\nA,0,0,m\nB,30,40,ft\n", "disagree on the unit"),
    "rows in two systems": ("id,x,y,EPSG\nA,0,0,32632\nB,30,40,32633\n", "different systems"),
    "State Plane": ("id,X_SPCS,Y_SPCS\n" + GRID, "feet or metres"),
    "letters against headings": ("id,lat,lon\nA,6.3300W,58.1600N\n", "letters N, S, E and W"),
    "letters that change places": ("A,6.330W,58.160N\nB,58.161N,6.330W\n", "letters N, S, E"),
    "sign against letter": ("id,lat,ns,lon,ew\nA,50.1,N,-8.2,E\n", "row 2: the letter 'E'"),
    "west of both signs": ("id,lat,lon (W)\nA,51.5,0.001\nB,51.5,-0.001\n", "both signs"),
    "O": ("id,lat,lon\nA,40°10'N,3°30'O\n", "letter O"),
    "packed minutes": ("id,lat (DD.MMSS),lon (DD.MMSS)\nA,50.1130,8.3030\n", "packs minutes"),
    "coarse degrees": ("id,x,y\nA,10.501,60.001\nB,10.512,60.021\n", "look like degrees"),
    "wide degrees": ("id,x,y\nA,10.5011,60.0013\nB,12.8024,61.2015\n", "look like degrees"),
    "no letters": ("A,-33 15 30,-70 30 36\nB,-33 15 30,-70 30 39\n", "longitude is first"),
    "either order": ('id,position\nA,"60.1, 10.5"\n', "which is first"),
    "a line in WKT": ("id;wkt\nA;POINT (1 2)\nB;LINESTRING (1 2, 3 4)\n", "row 3.*not one point"),
    "other degrees": (
        "id,x,y,lat,lon\nA,10.5001,60.0001,61.0001,10.5\nB,10.5011,60.0001,61.0001,10.501\n",
        "look like degrees",
    ),
    "another shape": (
        "id,x,y,lat,lon\nA,0,0,60,10.5\nB,56,0,60,10.501\nC,0,300,60.0005,10.5\n",
        "different sites",
    ),
    "unknown heights": ("id,x,y,z\nA,0,0,1\nB,30,40,ND\n", "--z-column none"),
    "one point": ("id,x,y\nA,5,5\nB,5,5\n", "every sensor is on one point"),
    "kilometres": ("id,x,y\nA,0,0\nB,0.12,0.3\n", "only 0.3 m across"),
    "millimetres": ("id,x,y\nA,0,0\nB,30000,40000\nC,60000,0\n", "typically 50 km from the next"),
    "heights in millimetres": ("id,x,y,z\nA,0,0,1500\nB,30,40,9000\n", "heights span"),
    "two regions": (
        "id,lat,lon\nA,40.1,-105.2\nB,40.1,-105.201\nC,40.101,-105.2\n"
        "D,36.1,-105.2\nE,36.101,-105.2\n",
        r"row 5 \(D\), row 6 \(E\): up to 444 km.*Split the site",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
def test_conflict_and_absurdity_are_refused(read, content, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read(content)


def test_the_user_has_the_last_word(read):
    assert step(read(IN_FEET["title"], units="m")) == (300, 400)
    assert step(read(REFUSED["one point"][0], any_size=True)) == (0, 0)
    assert read(REFUSED["heights alone in feet"][0], units="m")[1] == ("B", 30, 40, 0.6096)
    assert step(read(IN_METRES["PNEZD"], x_column="2", y_column="3")) == (400, 300)


@pytest.mark.parametrize("heading", ["Höhe", "Cota (m)", "Ground elevation", "H", "Elev_MSL"])
def test_heights_are_read_under_other_headings(read, heading):
    assert read(f"id,x,y,{heading}\nA,0,0,7\n") == [("A", 0, 0, 7)]


def test_heights_that_are_not_read_are_mentioned(read):
    notes = []
    assert read("id,x,y,Level\nA,0,0,7\n", notes=notes) == [("A", 0, 0)]
    assert "--z-column 'Level'" in notes[0]
    assert "no heights" in notes[1]


def test_a_point_number_is_a_better_name_than_a_description(read):
    assert [row[0] for row in read("P,N,E,Z,D\n1,0,0,0,pump\n2,9,9,0,tank\n")] == ["1", "2"]


PLACES = [(-97.7, 30.3), (-97.699, 30.3), (-97.7, 30.3005)]
A_TO_B = Geod(ellps="WGS84").inv(*PLACES[0], *PLACES[1])[2]


def table_in(crs, more=lambda lon, lat: "", headings="id,x,y"):
    project = Transformer.from_crs(4326, crs, always_xy=True).transform
    rows = (
        "{},{:.3f},{:.3f}{}\n".format(name, *project(*place), more(*place))
        for name, place in zip("ABC", PLACES, strict=True)
    )
    return f"{headings}\n{''.join(rows)}"


def length(site):
    a, b = site.sensors[:2]
    return abs(complex(a.x - b.x, a.y - b.y))


@pytest.mark.parametrize("crs", ["EPSG:32614", "EPSG:2277", "2277", "EPSG:3857", "EPSG:6578+6360"])
def test_a_table_in_any_grid_gives_true_metres_and_its_place(site_from, crs):
    notes = []
    site = site_from(table_in(crs), crs=crs, notes=notes, gateways=[PLACES[1]])
    assert length(site) == pytest.approx(A_TO_B, rel=1e-3)
    assert "30.300°N 97.700°W" in notes[-1]
    assert site.gateways[0].x == pytest.approx(site.sensors[1].x, abs=0.01)


def test_the_grid_may_be_named_in_a_title(site_from):
    site = site_from("Texas Central, EPSG:2277\n" + table_in(2277))
    assert length(site) == pytest.approx(A_TO_B, rel=1e-3)


def test_a_grid_shows_when_its_axes_are_exchanged(site_from):
    with pytest.raises(InputError, match="only if x is the northing"):
        site_from(table_in(32614, headings="id,y,x"), crs="EPSG:32614")


def test_a_gateway_in_the_tables_feet_is_stopped(site_from):
    with pytest.raises(InputError, match=r"G1 is .* km from .* in metres, not feet: 304800\.00,"):
        site_from("id,x (ft),y (ft)\nA,1000000,2000\n", gateways=[(1_000_000, 2000)])


@pytest.mark.parametrize(("crs", "kept"), [(32614, True), (2277, False), (3857, False)])
def test_degrees_beside_x_and_y_show_whether_those_are_metres(site_from, crs, kept):
    site = site_from(table_in(crs, lambda lon, lat: f",{lat},{lon}", "id,X,Y,Latitude,Longitude"))
    assert length(site) == pytest.approx(A_TO_B, rel=1e-3)
    assert (site.sensors[0].x > 100_000) == kept


def test_mounting_points_are_not_taken_for_metres_beside_sensors_in_feet(site_from, tmp_path):
    (mounts := tmp_path / "mounts.csv").write_text("id,x,y\nPole,1100,2100\n")
    with pytest.raises(InputError, match=r"mounts\.csv states no unit"):
        site_from(IN_FEET["title"], mounts=mounts)
    assert site_from(IN_FEET["title"], mounts=mounts, units="ft").mounts[0].x == 335.28
