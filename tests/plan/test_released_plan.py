"""A plan.json that the first release wrote."""

import json

import pytest
from released import released_iwsn, released_tree

from iwsn.plan.check import check_plan
from iwsn.plan.plan_json import plan_to_json, read_plan


@pytest.mark.slow
def test_it_opens_whole_and_passes_the_check(tmp_path):
    site = released_tree() / "host/iwsn/demo_site/site.toml"
    flags = ("--model", "paper", "--solver", "ga", "--assign", "balanced", "--generations", 3)
    released_iwsn("plan", site, "-o", tmp_path, *flags)
    written = json.loads((tmp_path / "plan.json").read_text())
    plan = read_plan(tmp_path / "plan.json")
    assert check_plan(plan) == []
    again = json.loads(plan_to_json(plan))
    assert written.pop("network").items() <= again.pop("network").items()
    assert again == written
