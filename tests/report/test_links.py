"""What the report shows of measured links and of a survey."""

import os
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from networks import plan_of

from iwsn.report.documents import write_documents
from iwsn.report.link_quality import LinkQuality
from iwsn.report.report import report_page
from iwsn.site.readers.tables.links import read_links
from iwsn.workflows.save import save_plan


def survey(plan, path, without=(), **bad):
    """Signals of -40 dBm at 1 m and an exponent of 2, in rows for the nodes that took part."""
    rows = ["from,to,delivery,rssi"]
    for a, b in permutations([p for p in plan.points.values() if p.id not in without], 2):
        rssi = -40 - 20 * np.log10(np.hypot(a.x - b.x, a.y - b.y))
        rows.append(f"{a.id},{b.id},{bad.get(f'{a.id}_{b.id}', 1)},{rssi:.1f}")
    path.write_text("\n".join(rows), encoding="utf-8")
    return path


@pytest.fixture(scope="module")
def surveyed(tmp_path_factory):
    deployment = save_plan(plan_of(), tmp_path_factory.mktemp("surveyed"))
    survey(deployment.plan, deployment.path / "links.csv", without=["A2"], H1_A1=0.6)
    write_documents(deployment)
    return deployment


def test_a_surveys_bad_link_is_listed_and_crossed_on_the_map(page, surveyed):
    page.goto((surveyed.path / "report.html").as_uri())
    assert "The survey finds 1 planned link short of 90% and -80 dBm" in page.inner_text("aside")
    assert page.locator("aside table").first.inner_text().splitlines()[1].startswith("A1\tH1\t")
    assert page.locator("#bad").get_attribute("d").count("M") == 1
    assert page.locator(".cross").count() == 1
    page.fill("#find", "A1")
    page.press("#find", "Enter")
    assert "Working H1 (bad: 60%" in page.inner_text("#selection")
    assert ">bad</text>" in (surveyed.path / "map.svg").read_text(encoding="utf-8")


def test_links_that_were_not_measured_are_dashed(page, surveyed):
    page.goto((surveyed.path / "report.html").as_uri())
    assumed = page.locator("#quality .assumed")
    assert sum(path.get_attribute("d").count("M") for path in assumed.all()) == 2
    assert assumed.first.evaluate("path => getComputedStyle(path).strokeDasharray") != "none"
    assert not page.locator("#sensor-working").is_visible()
    page.uncheck("#show-quality")
    assert page.locator("#sensor-working").is_visible()
    assert page.locator("#quality path").count() == 0


def test_the_plot_gives_the_path_loss_and_the_range(page, surveyed):
    page.goto((surveyed.path / "report.html").as_uri())
    assert "-40 dBm at 1 m, exponent 2.0" in page.inner_text("aside")
    assert page.locator("#signals").evaluate("image => image.naturalWidth") > 500
    assert (surveyed.path / "signal.png").exists()


def test_grades_follow_the_margin_over_the_thresholds(tmp_path):
    plan = plan_of()
    signals = {("A1", "H1"): (1, -60), ("A1", "H2"): (1, -75), ("A2", "H1"): (0.92, -60)}
    rows = [f"{a},{b},{delivery},{rssi}" for (a, b), (delivery, rssi) in signals.items()]
    (tmp_path / "links.csv").write_text("\n".join(["from,to,delivery,rssi", *rows]))
    quality = LinkQuality.in_folder(plan, tmp_path, plan_is_newer=False)
    grades = dict(zip(plan.planned_links, quality.grades, strict=True))
    assert [grades[link] for link in (*signals, ("A2", "H2"))] == [0, 1, 2, 3]


def test_a_plan_made_from_the_survey_needs_no_word_of_it(tmp_path):
    plan = plan_of()
    table = read_links(survey(plan, tmp_path / "links.csv"))
    plan = replace(plan, site=replace(plan.site, links=(table,)))
    quality = LinkQuality.in_folder(plan, tmp_path, plan_is_newer=True)
    assert (quality.survey, quality.caveat) == (None, "")
    assert quality.verdicts.measured.all()


@pytest.mark.slow
def test_a_survey_that_is_old_or_damaged_stops_nothing(surveyed, tmp_path):
    (tmp_path / "links.csv").write_text("from,to,delivery\nA1,H1,lots\n")
    quality = LinkQuality.in_folder(surveyed.plan, tmp_path, plan_is_newer=False)
    assert "The survey is not shown" in report_page(surveyed.plan, quality)
    (tmp_path / "links.csv").write_text("from,to,delivery\nA1,H1,0.5\nA1,H99,1\n")
    os.utime(tmp_path / "links.csv", (0, 0))
    page = (save_plan(surveyed.plan, tmp_path).path / "report.html").read_text(encoding="utf-8")
    assert "finds 1 planned link" in page
    assert "older than this plan" in page
