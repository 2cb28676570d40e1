"""The report on air that changes, with figures that can be worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from networks import deploy, tiny_plan

from iwsn.deployment.folder import Deployment
from iwsn.plan.availability import availability
from iwsn.report.air_record import AirRecord
from iwsn.report.documents import write_documents
from iwsn.report.link_quality import LinkQuality
from iwsn.site.model import Rules
from iwsn.site.readers.tables.links import read_links
from iwsn.workflows.save import save_plan

NODES = ("G1", "H1", "H2", "A1")
# In ten hours on channel 1, the hours in which each of these directions delivers 20%.
OUTAGES = {("A1", "H1"): (2,), ("H2", "A1"): (2, 3, 4), ("H1", "G1"): (9,)}


def trace(path):
    rows = [
        f"{a},{b},{channel},{3600 * hour},{delivery}"
        for hour in range(10)
        for a in NODES
        for b in NODES
        for channel, delivery in ((1, 0.2 if hour in OUTAGES.get((a, b), ()) else 1), (6, 0.3))
        if a != b
    ]
    path.write_text("\n".join(["from,to,channel,time,delivery", *rows]))
    return read_links(path)


def test_the_share_of_hours_with_a_route_counts_detours_and_the_worse_direction(tmp_path):
    plan = tiny_plan()
    record = AirRecord.of(plan, trace(tmp_path / "trace.csv"))
    found = availability(plan, record.history)
    assert (found.all_alive, found.without_it) == pytest.approx((0.9, 0.7))
    assert found.worst_head == "H1"
    assert record.hours.delivery[0, :3] == pytest.approx([1, 1, 10.4 / 12])
    assert np.allclose(record.hours.delivery[1], 0.3)


def test_a_survey_of_several_channels_judges_the_plan_on_its_own(tmp_path):
    trace(tmp_path / "links.csv")

    def found_bad(channel):
        return LinkQuality.in_folder(tiny_plan(channel=channel), tmp_path, plan_is_newer=False)

    assert [len(found_bad(channel).found_bad) for channel in (1, 6)] == [1, 6]
    assert "channels 1, 6" in found_bad(11).caveat


@pytest.mark.slow
def test_the_pictures_outlast_the_table_but_not_the_plans_links(tmp_path):
    plan, folder = tiny_plan(rules=Rules(min_delivery=0.7)), tmp_path / "plant"
    table = trace(tmp_path / "trace.csv").on_channel(1, is_wifi=True)
    save_plan(replace(plan, assignment="balanced", site=replace(plan.site, links=(table,))), folder)
    first = (folder / "report.html").read_text(encoding="utf-8")
    assert "a route in 90% of hours, and in 70% without the worst head to lose, H1" in first
    assert 'id="channels"' in first and 'id="link-history"' in first
    write_documents(Deployment(folder))
    assert "a route in 90% of hours" in (folder / "report.html").read_text(encoding="utf-8")
    write_documents(deploy(folder, tiny_plan(channel=6)))
    assert "of hours" not in (folder / "report.html").read_text(encoding="utf-8")
