"""Printing: data to standard output, messages to standard error, users' text as plain text."""

import json
import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from iwsn.text import printable

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

_LOG_EVERY_S = 2


def show(text: str) -> None:
    """Print a result."""
    click.echo(printable(text))


def show_json(record: Mapping[str, Any]) -> None:
    """Print one JSON object on a line, flushed at once."""
    click.echo(json.dumps(record))


def say(text: str) -> None:
    """Print progress or a warning."""
    # Through sys.stderr as it is now, so that a progress bar can make room for the line.
    print(printable(text), file=sys.stderr, flush=True)


def warn(text: str) -> None:
    say(f"warning: {text}")


def console(*, stderr: bool = False) -> "Console":
    """A rich console that reads no markup, and does not fold lines that go to a file."""
    from rich.console import Console

    made = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not made.is_terminal:
        made.width = 200
    return made


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> "Table":
    """A plain table of the rows."""
    from rich.table import Table
    from rich.text import Text

    made = Table(box=None, pad_edge=False)
    for heading in headings:
        made.add_column(Text(heading), overflow="fold")
    for row in rows:
        made.add_row(*(c if isinstance(c, Text) else Text(printable(str(c))) for c in row))
    return made


def show_rows(rows: Iterable[tuple[str, str]]) -> None:
    """Print headings and their texts in two columns."""
    for heading, text in rows:
        show(f"{heading:<18}{text}")


@contextmanager
def progress() -> Iterator[Callable[[str, float], None]]:
    """A function to call with a status and the fraction done: a bar, or now and then a line."""
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    terminal = console(stderr=True)
    if not terminal.is_terminal:
        said_at, said = -math.inf, ""

        def log(status: str, fraction: float) -> None:
            nonlocal said_at, said
            if time.monotonic() - said_at >= _LOG_EVERY_S and status != said:
                said_at, said = time.monotonic(), status
                say(status)

        yield log
        return
    columns = (BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
    with Progress(*columns, console=terminal, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=1)
        yield lambda status, fraction: bar.update(
            task, description=printable(status), completed=fraction
        )


@contextmanager
def progress_of_nodes(nodes: Iterable[str] = ()) -> Iterator[Callable[[str, str, float], None]]:
    """One bar for many nodes. Call it with a node, its present step and its fraction done."""
    done = dict.fromkeys(nodes, 0.0)
    with progress() as update:

        def report(node: str, step: str, fraction: float) -> None:
            done[node] = fraction
            finished = sum(each == 1 for each in done.values())
            mean = sum(done.values()) / len(done)
            update(f"{finished} of {len(done)} done; {node}: {step}", mean)

        yield report
