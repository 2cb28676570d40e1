"""iwsn check"""

from pathlib import Path

import click

from iwsn.cli.output import say, show, show_rows
from iwsn.cli.site_options import PATH
from iwsn.errors import IwsnError
from iwsn.text import counted

_MOST_OF_A_KIND = 20


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
def check(folder: Path) -> None:
    """Judge a plan by its rules and its site, also one edited by hand."""
    from iwsn.deployment.folder import Deployment
    from iwsn.plan.check import check_plan
    from iwsn.plan.summary import summary
    from iwsn.plan.warnings import plan_warnings
    from iwsn.workflows.values import correction_rows, value_warnings

    deployment = Deployment(folder)
    plan = deployment.plan
    faults = check_plan(plan)
    for rule in dict.fromkeys(fault.rule for fault in faults):
        of_a_kind = [fault for fault in faults if fault.rule == rule]
        for fault in of_a_kind[:_MOST_OF_A_KIND]:
            show(str(fault))
        if len(of_a_kind) > _MOST_OF_A_KIND:
            show(f"and {len(of_a_kind) - _MOST_OF_A_KIND:,} more: {rule}")
    if faults:
        raise IwsnError(
            f"{folder}: the plan has {counted(len(faults), 'fault')}. Correct it, or plan again."
        )
    show_rows([*summary(plan), *correction_rows(deployment), ("Check", "passed")])
    for warning in plan_warnings(plan) + value_warnings(deployment):
        say(f"warning: {warning}")
