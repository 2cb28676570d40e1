"""The command line: parse, call the library, print.

Commands import the library inside their functions, so that `iwsn --help` answers at once.
"""

import atexit
import gc
import importlib
import io
import os
import sys

import click

from iwsn.cli.verbose import log_failure, verbose_option
from iwsn.errors import IwsnError
from iwsn.text import printable

# Each name is a module of this package that defines a command of the same name.
COMMANDS = (
    "demo",
    "init",
    "edit",
    "plan",
    "check",
    "report",
    "lab",
    "ports",
    "doctor",
    "flash",
    "status",
    "update",
    "monitor",
    "readings",
    "backup",
    "restore",
    "alarms",
    "health",
    "identify",
    "survey",
    "drill",
    "pareto",
    "reproduce",
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = getattr(importlib.import_module(f"iwsn.cli.{cmd_name}"), cmd_name)
        if not any(option.name == "verbose" for option in command.params):
            command.params.append(verbose_option())
        return command


@click.group(
    cls=_Commands,
    params=[verbose_option()],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="iwsn")
def iwsn() -> None:
    """Plan, flash, monitor and drill a wireless sensor network that survives a dead head."""


def main() -> None:
    """Run a command, and turn an expected failure into a message and an exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A tag may be beyond a legacy code page.
    # Collecting less often, and not at all on the way out, saves a third of the start and the end.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        iwsn(prog_name="iwsn")
    except IwsnError as error:
        log_failure(error)
        click.echo(f"error: {printable(str(error))}", err=True)
        sys.exit(error.exit_status)
    except BrokenPipeError:
        # The reader has gone, as with `| head`. Python would try to flush to it again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
