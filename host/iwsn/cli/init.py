"""iwsn init"""

import json
import os
import re
from importlib.resources import files
from pathlib import Path
from typing import Any

import click

from iwsn.cli.help_groups import Grouped
from iwsn.cli.output import say, show
from iwsn.cli.site_options import PATH, layer_options, table_options
from iwsn.errors import InputError
from iwsn.files import write_atomic


@click.command(cls=Grouped)
@click.argument("sensors", type=PATH, required=False)
@click.option(
    "-o",
    "--output",
    "path",
    type=PATH,
    default="site.toml",
    metavar="FILE",
    help="[default: site.toml]",
)
@table_options
@layer_options
def init(sensors: Path | None, path: Path, **flags: Any) -> None:
    """Write a commented site.toml for the table SENSORS, and say how that table reads."""
    if sensors and (sensors.is_dir() or sensors.suffix == ".toml"):
        raise InputError(f"{sensors} is not a sensor table. To say where site.toml goes, use -o.")
    path = path / "site.toml" if path.is_dir() else path
    if path.exists():
        raise InputError(f"{path} exists already. Move it away, or name another file with -o.")
    if sensors:
        flags["file"] = Path(os.path.relpath(sensors, path.parent)).as_posix()
    write_atomic(path, _template({k: value for k, value in flags.items() if value is not None}))
    show(str(path))
    if sensors:
        from iwsn.site.load import load_site

        # The file stays whatever is wrong, since it is where that gets put right.
        try:
            load_site(path, note=say)
        except InputError as error:
            say(f"warning: iwsn plan will stop here: {error}")
            say(f"Each of those flags is a key in {path}.")
    say(f"Edit it, then run: iwsn plan {path} -o DIR")


def _template(values: dict[str, Any]) -> str:
    """The template, with these keys set."""
    lines = files("iwsn.site").joinpath("template.toml").read_text(encoding="utf-8").split("\n")
    for key, value in values.items():
        at = next(n for n, line in enumerate(lines) if re.match(f"(# )?{key} = ", line))
        lines[at] = f"{key} = {json.dumps(value, ensure_ascii=False)}"
        heading = next(n for n in range(at, 0, -1) if re.fullmatch(r"(# )?\[\w+\]", lines[n]))
        lines[heading] = lines[heading].removeprefix("# ")
    return "\n".join(lines)
