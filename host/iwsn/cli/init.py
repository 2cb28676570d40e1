"""iwsn init"""

import json
import os
from importlib.resources import files
from pathlib import Path

import click

from iwsn.cli.output import say, show
from iwsn.cli.site_options import PATH
from iwsn.errors import InputError
from iwsn.files import write_atomic


@click.command()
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
def init(sensors: Path | None, path: Path) -> None:
    """Write a commented site.toml for the table SENSORS."""
    if sensors and (sensors.is_dir() or sensors.suffix == ".toml"):
        raise InputError(f"{sensors} is not a sensor table. To say where site.toml goes, use -o.")
    path = path / "site.toml" if path.is_dir() else path
    if path.exists():
        raise InputError(f"{path} exists already. Move it away, or name another file with -o.")
    text = files("iwsn.site").joinpath("template.toml").read_text(encoding="utf-8")
    if sensors:
        relative = Path(os.path.relpath(sensors, path.parent)).as_posix()
        text = text.replace('"sensors.csv"', json.dumps(relative, ensure_ascii=False))
    write_atomic(path, text)
    show(str(path))
    say(f"Edit it, then run: iwsn plan {path} -o DIR")
