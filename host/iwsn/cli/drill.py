"""iwsn drill"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from iwsn.cli.output import say, show, show_json
from iwsn.cli.site_options import PATH
from iwsn.errors import IwsnError
from iwsn.text import listing

if TYPE_CHECKING:
    from iwsn.events import Verdict
    from iwsn.report.acceptance import DrillRun


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.option(
    "--port", "ports", multiple=True, metavar="PORT", help="A gateway's. Repeat for several."
)
@click.option(
    "--simulate", is_flag=True, help="Run the same node code in virtual time, with no boards."
)
@click.option(
    "--head", "heads", multiple=True, metavar="ID", help="The head to take out. Repeatable."
)
@click.option(
    "--gateway", "gateways", multiple=True, metavar="ID", help="A gateway to take out. Repeatable."
)
@click.option("--all", "every", is_flag=True, help="Each head in turn.")
@click.option(
    "--untested",
    is_flag=True,
    help="Each head that has not passed since its routes or boards changed.",
)
@click.option("--manual", is_flag=True, help="Wait for you to cut the head's power.")
@click.option("--json", "as_json", is_flag=True, help="One JSON object for each head.")
@click.option(
    "--report", type=PATH, metavar="FILE", help="The acceptance report.  [default: in DIR/drills]"
)
@click.option(
    "--loss",
    type=float,
    metavar="SHARE",
    help="With --simulate: of frames on every link, such as 0.1.",
)
@click.option(
    "--delay",
    "delay_ms",
    type=float,
    metavar="MS",
    help="With --simulate: mean extra delay of a frame.",
)
@click.option(
    "--air",
    "air_file",
    type=PATH,
    metavar="FILE",
    help="With --simulate: a links table of what the air really does.",
)
@click.option(
    "--shadowing",
    "shadowing_db",
    type=float,
    metavar="DB",
    help="With --simulate: scatter each link's signal by this SD, such as 6.",
)
@click.option(
    "--read-time",
    "read_ms",
    type=float,
    metavar="MS",
    help="With --simulate: how long read() takes.",
)
@click.option("--seed", type=int, metavar="N", help="With --simulate.  [default: 0]")
def drill(
    folder: Path,
    ports: tuple[str, ...],
    simulate: bool,
    heads: Sequence[str],
    gateways: tuple[str, ...],
    every: bool,
    untested: bool,
    manual: bool,
    as_json: bool,
    report: Path | None,
    **conditions: Any,
) -> None:
    """Take a head out, and prove from the traffic that nothing is lost."""
    from iwsn.deployment.drill_record import DrillRecord
    from iwsn.deployment.folder import Deployment
    from iwsn.virtual.simulator.rehearsal import Conditions
    from iwsn.workflows.drill import Audience, drill_boards, drill_in_simulator

    selections = [bool(heads), every, untested].count(True)
    if bool(ports) == simulate or selections > 1 or not (selections or gateways):
        raise click.UsageError(
            "Give one of --port and --simulate, and one of --head, --all and --untested, or "
            "--gateway."
        )
    given = {name: value for name, value in conditions.items() if value is not None}
    if (manual and simulate) or (ports and given):
        raise click.UsageError(
            "--manual goes with --port; --loss, --delay, --air, --shadowing, --read-time and "
            "--seed go with --simulate."
        )
    deployment = Deployment(folder)
    for head in heads:
        deployment.require_node(head, "head")
    for gateway in gateways:
        deployment.require_node(gateway, "gateway")
    if every:
        heads = [head.id for head in deployment.plan.heads]
    elif untested:
        deployment.require_network()
        record = DrillRecord(deployment)
        say(record.summary())
        heads = record.untested()
    if not (chosen := [*heads, *gateways]):
        return

    audience = Audience(say, _show_as_json if as_json else show_verdict, report)
    if simulate:
        run = drill_in_simulator(deployment, chosen, audience, Conditions(**given))
    else:
        run = drill_boards(deployment, ports, chosen, audience, manual=manual)
    (say if as_json else show)(run.conclusion())
    require_pass(run)


def show_verdict(verdict: "Verdict") -> None:
    from iwsn.report.acceptance import verdict_in_words

    show(verdict_in_words(verdict))


def require_pass(run: "DrillRun") -> None:
    if run.failed:
        raise IwsnError(
            f"the drill failed for {listing(run.failed)}. See iwsn check and iwsn health."
        )
    if not run.passed:
        raise IwsnError("not every drill could be run. See iwsn check and iwsn health.")


def _show_as_json(verdict: "Verdict") -> None:
    from iwsn.events import to_plain

    show_json(to_plain(verdict))
