"""iwsn doctor"""

from collections import defaultdict
from dataclasses import asdict
from importlib.metadata import version
from typing import TYPE_CHECKING

import click

from iwsn.cli.output import console, say, show, show_json, table

if TYPE_CHECKING:
    from iwsn.operations.doctor.examination import BoardReport

_VERDICTS = {True: "ok", False: "MISS", None: "not measured"}


@click.command()
@click.option(
    "--port",
    "ports",
    multiple=True,
    required=True,
    metavar="PORT",
    help="A board that runs MicroPython. Give a second, to test the radio.",
)
@click.option(
    "--channel", type=int, default=1, metavar="N", help="For the radio's test.  [default: 1]"
)
@click.option("--json", "as_json", is_flag=True, help="One JSON object, for a bug report.")
def doctor(ports: tuple[str, ...], channel: int, as_json: bool) -> None:
    """Measure what a real board can do, beside what iwsn assumes.

    It restarts the board three times, and writes no file on it. It exits with 0 whenever it could
    measure, even where a figure misses.
    """
    from iwsn.operations.doctor.examination import examine

    reports = examine(ports, channel, say)
    if as_json:
        boards = [asdict(report) for report in reports]
        show_json(
            {"event": "doctor", "iwsn": version("iwsn"), "channel": channel, "boards": boards}
        )
        return
    for report in reports:
        _show(report)
    if len(ports) == 1:
        show("Give a second --port to measure delivery, round trip and signal.")
    show("The manual's first-hardware checklist has what only you can check.")


def _show(report: "BoardReport") -> None:
    show(
        f"{report.port}: {report.chip}, MicroPython {report.micropython}, "
        f"{report.filesystem_free_kb:,} of {report.filesystem_kb:,} kB of flash free"
    )
    rows = [
        (
            finding.check,
            "" if finding.measured is None else f"{finding.measured:g} {finding.unit}",
            f"{finding.assumed:g} {finding.unit}",
            _VERDICTS[finding.ok],
        )
        for finding in report.findings
    ]
    console().print(table(("Check", "Measured", "Assumed", "Result"), rows))
    checks_by_meaning = defaultdict(list)
    for finding in report.findings:
        if finding.meaning:
            checks_by_meaning[finding.meaning].append(finding.check)
    for meaning, checks in checks_by_meaning.items():
        show(f"{', '.join(checks)}: {meaning}")
    for probe, error in report.errors.items():
        show(f"{probe}: not measured, because the board raised {error}")
    show("")
