"""iwsn drill"""

from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import click

from iwsn.cli.output import say, show, show_json
from iwsn.cli.site_options import PATH
from iwsn.errors import IwsnError
from iwsn.files import write_atomic
from iwsn.text import counted, listing

if TYPE_CHECKING:
    from iwsn.deployment.folder import Deployment
    from iwsn.events import Verdict
    from iwsn.monitor.source import Network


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
    "--delay", type=float, metavar="MS", help="With --simulate: mean extra delay of a frame."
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
    type=float,
    metavar="DB",
    help="With --simulate: scatter each link's signal by this SD, such as 6.",
)
@click.option(
    "--read-time", type=float, metavar="MS", help="With --simulate: how long read() takes."
)
@click.option("--seed", type=int, metavar="N", help="With --simulate.  [default: 0]")
def drill(
    folder: Path,
    ports: tuple[str, ...],
    simulate: bool,
    heads: tuple[str, ...],
    gateways: tuple[str, ...],
    every: bool,
    manual: bool,
    as_json: bool,
    report: Path | None,
    loss: float | None,
    delay: float | None,
    air_file: Path | None,
    shadowing: float | None,
    read_time: float | None,
    seed: int | None,
) -> None:
    """Take a head out, and prove from the traffic that nothing is lost."""
    from iwsn.deployment.folder import Deployment

    if bool(ports) == simulate or (heads and every) or not (heads or gateways or every):
        raise click.UsageError(
            "Give one of --port and --simulate, and one of --head and --all, or --gateway."
        )
    simulated = (loss, delay, air_file, shadowing, read_time, seed)
    if (manual and simulate) or (ports and set(simulated) != {None}):
        raise click.UsageError(
            "--manual goes with --port; --loss, --delay, --air, --shadowing, --read-time and "
            "--seed go with --simulate."
        )
    deployment = Deployment(folder)
    for head in heads:
        deployment.require_node(head, "head")
    for gateway in gateways:
        deployment.require_node(gateway, "gateway")
    chosen = [*(head.id for head in deployment.plan.heads if every), *heads, *gateways]
    if simulate:
        from iwsn.virtual.air import Air
        from iwsn.virtual.simulator.simulator import Simulation

        air = Air(deployment.plan, air_file, shadowing_db=shadowing or 0.0, seed=seed or 0)
        network = Simulation(
            deployment,
            seed=seed or 0,
            loss=loss or 0.0,
            delay_ms=delay or 0.0,
            read_ms=read_time or 0.0,
            air=air,
        )
        how = (
            f"the simulator, with no boards, on {air.description}: "
            f"seed {seed or 0}, loss {loss or 0:.0%}, delay {delay or 0:g} ms"
        )
        run_and_show(
            deployment,
            network,
            chosen,
            how,
            report=report,
            as_json=as_json,
            blame=air.links_at_fault,
        )
    else:
        drill_live(deployment, ports, chosen, manual=manual, report=report, as_json=as_json)


def _record_path(deployment: "Deployment", suffix: str) -> Path:
    """A name that no earlier drill's report or traffic has."""
    stem = deployment.path / "drills" / datetime.now().strftime("%Y%m%d-%H%M%S")
    names = (Path(f"{stem}{f'-{n}' if n > 1 else ''}{suffix}") for n in range(1, 1000))
    return next(path for path in names if not any(path.parent.glob(f"{path.stem}.*")))


def drill_live(
    deployment: "Deployment",
    ports: Sequence[str],
    heads: Sequence[str],
    *,
    manual: bool = False,
    report: Path | None = None,
    as_json: bool = False,
) -> None:
    from iwsn.deployment.inventory import is_virtual
    from iwsn.monitor.feed import Feed
    from iwsn.monitor.sharing import attach
    from iwsn.outputs.console import Notices
    from iwsn.outputs.logs import Log

    deployment.require_network()
    virtual = any(map(is_virtual, deployment.boards()))
    how = f"{'virtual boards in the lab' if virtual else 'boards'}, through {', '.join(ports)}; "
    how += "power cut by hand" if manual else "heads silenced by command"
    path = _record_path(deployment, ".jsonl")
    report = report or path.with_suffix(".html")
    with (
        Feed(Log(path), note=say) as log,
        Feed(Notices(say, ports=False)) as notices,
        attach(deployment, ports, [log.put, notices.put]) as network,
    ):
        say(f"The traffic, with every reading, goes to {path}.")
        run_and_show(deployment, network, heads, how, manual=manual, report=report, as_json=as_json)


def run_and_show(
    deployment: "Deployment",
    network: "Network",
    heads: Sequence[str],
    how: str,
    *,
    manual: bool = False,
    report: Path | None,
    as_json: bool,
    blame: Callable[[str], list[str]] = lambda node: [],
) -> None:
    from iwsn.events import to_plain
    from iwsn.operations.drill import run_drills
    from iwsn.report.acceptance import acceptance_report, conclusion

    started = datetime.now().astimezone()
    verdicts = []
    report = report or _record_path(deployment, ".html")
    try:
        for verdict in run_drills(network, heads, manual=manual, note=say, blame=blame):
            verdicts.append(verdict)
            if as_json:
                show_json(to_plain(verdict))
            else:
                show(_in_words(verdict))
    finally:
        if verdicts:
            write_atomic(report, acceptance_report(deployment, verdicts, len(heads), started, how))
            say(f"The acceptance report is {report}.")
    (say if as_json else show)(conclusion(verdicts, len(heads)))
    if failed := [verdict.head for verdict in verdicts if not verdict.passed]:
        raise IwsnError(f"the drill failed for {listing(failed)}. See iwsn check and iwsn health.")


def _in_words(verdict: "Verdict") -> str:
    if not verdict.outage_s:
        return f"{verdict.head}: FAILED: {'; '.join(verdict.reasons)}"
    moves = (
        ", ".join(f"{node} -> {head}" for node, head in sorted(verdict.moved.items())) or "nobody"
    )
    figures = (
        f"failover {verdict.failover_ms} ms, {counted(verdict.lost, 'reading')} lost, "
        f"peak load {verdict.peak_load}"
    )
    back = "" if verdict.return_s is None else f", all back in {verdict.return_s:g} s"
    outcome = "passed" if verdict.passed else f"FAILED: {'; '.join(verdict.reasons)}"
    return f"{verdict.head}: {outcome}; {figures}{back}\n  moved: {moves}"
