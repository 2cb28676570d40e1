"""A value is good only while it is current."""

from dataclasses import replace

import pytest
from networks import SENSORS, deploy, plan_of

from iwsn.deployment.tags import Tag
from iwsn.events import Current
from iwsn.outputs.plant.points import Points, PointValue, Quality

NOW = 1_800_000_000
A1 = Tag("A1")


@pytest.fixture
def points(tmp_path):
    return Points(deploy(tmp_path, plan_of(period=10)), NOW)


def test_a_value_waits_is_good_and_falls_silent(points, reading):
    assert points.point(A1, NOW) == PointValue(Quality.WAITING)
    points.update([reading("A1", 21.5, received=NOW)])
    assert points.point(A1, NOW + 20) == PointValue(Quality.GOOD, 21.5, NOW)
    assert points.point(A1, NOW + 40) == PointValue(Quality.SILENT, None, NOW)
    assert points.point(Tag("B1"), NOW + 40) == PointValue(Quality.SILENT)


def test_a_backlog_never_looks_current_and_never_hides_the_newest(points, reading):
    points.update([reading("A1", 1, taken=NOW - 86_400, queued=8640, received=NOW)])
    assert points.point(A1, NOW) == PointValue(Quality.STALE, 1, NOW - 86_400)
    points.update([reading("A1", 9, seq=8640, queued=8639, kind=Current, received=NOW)])
    points.update([reading("A1", 2, seq=1, taken=NOW - 86_390, queued=8639, received=NOW)])
    assert points.point(A1, NOW + 1) == PointValue(Quality.GOOD, 9, NOW)


@pytest.mark.parametrize(
    ("age", "queued", "estimated", "quality"),
    [
        (20, 0, False, Quality.GOOD),
        (20, 1, False, Quality.STALE),
        (26, 0, False, Quality.STALE),
        (1, 1, True, Quality.STALE),
        (-3600, 0, False, Quality.STALE),
    ],
)
def test_how_old_is_too_old(points, reading, age, queued, estimated, quality):
    event = reading("A1", 1, taken=NOW - age, queued=queued, received=NOW)
    points.update([replace(event, time_estimated=estimated)])
    assert points.point(A1, NOW).quality is quality


def test_a_sleeper_is_good_between_its_messages(tmp_path, reading):
    points = Points(deploy(tmp_path, plan_of(period=60, sleep="deep", send_every=10)), NOW)
    points.update([reading("A1", 3, received=NOW)])
    assert points.point(A1, NOW + 700).quality is Quality.GOOD
    assert points.point(A1, NOW + 2000).quality is Quality.SILENT


def test_each_named_value_has_its_own_quality(points, reading, tmp_path):
    (tmp_path / "read.py").write_text('VALUES = {"t": "F", "rh": "%", "p": "bar"}\n')
    points.follow(deploy(tmp_path, points.view.plan), NOW)
    units = {"t": "C", "rh": "%", "undeclared": "V"}
    points.update([reading("A1", 20, None, 3.3, units=units, received=NOW)])
    assert [points.point(Tag("A1", name), NOW)[:2] for name in (*units, "p", "")] == [
        (Quality.OTHER_UNIT, None),
        (Quality.FAILED, None),
        (Quality.GOOD, 3.3),
        (Quality.WAITING, None),
        (Quality.UNUSED, None),
    ]


def test_a_sensor_that_has_left_the_plan_is_unused_though_it_still_sends(points, reading, tmp_path):
    points.follow(deploy(tmp_path, plan_of(sensors={"B1": SENSORS["B1"]})), NOW)
    points.update([reading("A1", 1, received=NOW)])
    assert points.point(A1, NOW) == PointValue(Quality.UNUSED)
