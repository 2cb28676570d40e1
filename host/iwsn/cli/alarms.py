"""iwsn alarms"""

import contextlib
import getpass
from pathlib import Path
from typing import TYPE_CHECKING

import click

from iwsn.cli.notify_options import notify_option
from iwsn.cli.output import console, say, show, show_json, table
from iwsn.cli.site_options import PATH
from iwsn.errors import IwsnError

if TYPE_CHECKING:
    from iwsn.monitor.alarms.desk import AlarmDesk
    from iwsn.store.alarms import AlarmRecord


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.option(
    "--since", metavar="TIME", help="All that have stood since then: 2026-03-01T14:30, or 7d ago."
)
@click.option("--json", "as_json", is_flag=True, help="One JSON object for each, on a line.")
@click.option("--ack", metavar="NODE[:KIND]", help="Acknowledge this node's open alarms.")
@click.option("--shelve", metavar="NODE[:KIND]", help="Send no messages of these for a time.")
@click.option(
    "--for", "lasting", metavar="DURATION", help="With --shelve: such as 90m or 2d. 0 ends it."
)
@click.option("--test", is_flag=True, help="Send a test message to each --notify URL.")
@notify_option
def alarms(
    folder: Path,
    since: str | None,
    as_json: bool,
    ack: str | None,
    shelve: str | None,
    lasting: str | None,
    test: bool,
    notify: tuple[str, ...],
) -> None:
    """List the open alarms, or acknowledge or shelve one. It works while a monitor runs."""
    from iwsn.deployment.folder import Deployment
    from iwsn.monitor.alarms.desk import AlarmDesk

    if sum([since is not None, ack is not None, shelve is not None, test]) > 1:
        raise click.UsageError("Give only one of --since, --ack, --shelve and --test.")
    if (shelve is None) != (lasting is None):
        raise click.UsageError("--shelve and --for go together, as in --shelve H1:dead --for 2h.")
    with AlarmDesk(folder, Deployment(folder).plan.roles, _user()) as desk:
        if test:
            _send_test(folder, notify)
        elif ack is not None:
            _acknowledge(desk, ack)
        elif shelve is not None and lasting is not None:
            _shelve(desk, shelve, lasting)
        elif since is not None:
            _list_history(desk, since, as_json)
        else:
            _list_open(desk, as_json)


def _user() -> str:
    with contextlib.suppress(KeyError, OSError):  # A container's user may have no name.
        return getpass.getuser()
    return "iwsn alarms"


def _send_test(folder: Path, urls: tuple[str, ...]) -> None:
    from iwsn.outputs.notify.messages import sample_message
    from iwsn.outputs.notify.recipient import recipients_of

    if not urls:
        raise click.UsageError("--test needs --notify URL, or URLs in IWSN_NOTIFY.")
    failures = []
    for recipient in recipients_of(urls):
        try:
            recipient.send(sample_message(folder.resolve().name))
        except IwsnError as error:
            failures.append(str(error))
        else:
            say(f"Sent a test message to {recipient.title}.")
    if failures:
        raise IwsnError("\n".join(failures))


def _acknowledge(desk: "AlarmDesk", selector: str) -> None:
    records = desk.choose(selector)
    desk.acknowledge(records)
    for record in records:
        say(f"Acknowledged {record.start.node}:{record.start.condition}.")


def _shelve(desk: "AlarmDesk", selector: str, lasting: str) -> None:
    from iwsn.outputs.notify.messages import local_time
    from iwsn.store.times import parse_duration

    seconds = 0.0 if lasting.strip() in ("0", "0s") else parse_duration(lasting)
    for shelf in desk.shelve_named(selector, seconds):
        state = f"is shelved until {local_time(shelf.until)}" if seconds else "is not shelved now"
        say(f"{shelf.node}:{shelf.kind} {state}.")


def _list_open(desk: "AlarmDesk", as_json: bool) -> None:
    from iwsn.outputs.notify.messages import local_time

    records = desk.open()
    if as_json:
        for record in records:
            show_json(record.to_plain())
        return
    _show_table(records, "No alarm is open.")
    listed = {record.start.key[:2] for record in records}
    for shelf in desk.shelves():
        if (shelf.node, shelf.kind) not in listed:
            show(f"{shelf.node}:{shelf.kind} is shelved until {local_time(shelf.until)}.")


def _list_history(desk: "AlarmDesk", since: str, as_json: bool) -> None:
    from iwsn.store.times import parse_time

    records = desk.since(parse_time(since))
    if not as_json:
        _show_table(records, "No alarm has stood since then.")
        return
    events = [r.to_plain(event) for r in records for event in (r.start, r.end) if event]
    for event in sorted(events, key=lambda event: event["time"]):
        show_json(event)


def _show_table(records: "list[AlarmRecord]", if_none: str) -> None:
    from iwsn.outputs.notify.messages import local_time

    def row(record: "AlarmRecord") -> list[str]:
        start, end, shelved_until = record.start, record.end, record.shelved_until
        state = [
            f"ended {local_time(end.time)}" if end else "active",
            "unacknowledged" if record.acknowledged is None else "acknowledged",
            *([f"shelved until {local_time(shelved_until)}"] if shelved_until else []),
        ]
        what = start.message if end else f"{start.message} {start.advice or ''}"
        name = f"{start.node}:{start.condition}"
        return [local_time(start.time), start.priority, name, ", ".join(state), what]

    if records:
        console().print(table(["Since", "Priority", "Alarm", "State", "What"], map(row, records)))
    else:
        show(if_none)
