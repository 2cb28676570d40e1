"""The flags that describe a site. Each overrides the key of the same name in site.toml."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from iwsn.cli.output import say

if TYPE_CHECKING:
    from iwsn.site.model import Site

Command = TypeVar("Command", bound=Callable[..., Any])
PATH = click.Path(path_type=Path)


def _positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise ValueError(f"{text} is not a positive number.")
    return float(text)


def _share(text: str) -> float:
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


SECONDS = click.types.FuncParamType(_positive)


class Numbers(click.ParamType[tuple[float, ...]]):
    """Finite numbers between commas."""

    name = "numbers"

    def __init__(self, *lengths: int) -> None:
        self._lengths = lengths

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[float, ...]:
        try:
            numbers = tuple(float(part) for part in value.split(","))
        except ValueError:
            numbers = (math.nan,)
        if not all(map(math.isfinite, numbers)) or len(numbers) not in (
            self._lengths or [len(numbers)]
        ):
            self.fail(f"{value!r} is not {param.metavar if param else 'numbers'}.", param, ctx)
        return numbers


def options(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    """Several of click's decorators as one."""

    def apply(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _metres(name: str, text: str) -> Callable[[Any], Any]:
    return click.option(name, type=float, metavar="M", help=text)


site_options = options(
    click.argument("source", metavar="INPUT", type=PATH),
    click.option(
        "--model", type=click.Choice(["field", "paper"]), default="field", help="[default: field]"
    ),
    click.option(
        "--assign",
        type=click.Choice(["nearest", "balanced"]),
        help="[default: nearest, or balanced where crowded]",
    ),
    click.option("--seed", type=int, default=0, metavar="N", help="[default: 0]"),
    click.option(
        "--surroundings",
        type=click.Choice(["heavy", "medium", "open"]),
        help="A preset for both ranges.",
    ),
    _metres("--sensor-range", "From a sensor to a head.  [default: 50]"),
    _metres("--head-range", "From a head to a head or gateway.  [default: 100]"),
    click.option(
        "--max-load",
        type=int,
        metavar="N",
        help="Sensors on a head, with the spare slot.  [default: 7]",
    ),
    click.option(
        "--sensor-heads", type=int, metavar="N", help="Heads for each sensor.  [default: 2]"
    ),
    click.option("--head-links", type=int, metavar="N", help="Links for each head.  [default: 2]"),
    click.option("--max-hops", type=int, metavar="N", help="Links from a head to its gateway."),
    click.option(
        "--links",
        type=click.Path(),
        metavar="FILE",
        multiple=True,
        callback=lambda context, option, files: files or None,
        help="Measured links: from, to, delivery, rssi. Repeat for several.",
    ),
    click.option(
        "--min-delivery",
        type=_share,
        metavar="SHARE",
        help="For a measured link to be good, as 0.9 or 90%.  [default: by radio]",
    ),
    click.option(
        "--min-rssi",
        type=float,
        metavar="DBM",
        help="The same for its signal.  [default: by radio]",
    ),
    _metres(
        "--grid", "Spacing of the spots for heads.  [default: about a fifth of the sensor range]"
    ),
    click.option("--area", type=Numbers(4), metavar="X0,Y0,X1,Y1", help="Where the grid lies."),
    click.option(
        "--mounts", type=click.Path(), metavar="FILE", help="Mounting points, in place of the grid."
    ),
    _metres("--head-height", "Above the ground or floor.  [default: 2, if sensors have heights]"),
    click.option("--floors", type=Numbers(), metavar="Z,Z,...", help="The height of each level."),
    click.option(
        "--gateway",
        "gateways",
        type=Numbers(2, 3),
        metavar="X,Y[,Z]",
        multiple=True,
        help="Repeat for several. In degrees if the sensors are.",
    ),
    click.option(
        "--period", type=float, metavar="SECONDS", help="Between readings.  [default: 10]"
    ),
    click.option("--radio", type=click.Choice(["espnow", "xbee"]), help="[default: espnow]"),
    click.option("--channel", type=int, metavar="N", help="ESP-NOW 1 to 13; XBee 11 to 26."),
    click.option(
        "--pan-id",
        type=lambda text: int(text, 0),
        metavar="N",
        help="XBee's PAN id, such as 0x1A5E.",
    ),
    click.option("--tx-pin", type=int, metavar="GPIO", help="To the XBee's DIN.  [default: 4]"),
    click.option("--rx-pin", type=int, metavar="GPIO", help="From the XBee's DOUT.  [default: 5]"),
    *(
        click.option(f"--{role}-column", metavar="NAME", help="A heading, or a number from 1.")
        for role in ("id", "x", "y")
    ),
    click.option("--z-column", metavar="NAME", help="The same; 'none' ignores heights."),
    click.option(
        "--units", metavar="UNIT", help="Of the table: m, mm, cm, km, in, ft, usft, yd or deg."
    ),
    click.option(
        "--decimal", type=click.Choice(["point", "comma"]), help="The table's decimal mark."
    ),
    click.option("--encoding", metavar="NAME", help="The table's code page, such as cp1251."),
    click.option("--sheet", metavar="NAME", help="Which sheet of a workbook."),
    click.option(
        "--allow-far", is_flag=True, default=None, help="Accept a sensor far from all the others."
    ),
    click.option(
        "--floor-plan",
        "image",
        type=click.Path(),
        metavar="IMAGE",
        help="A picture to lay under the report's map.",
    ),
    click.option(
        "--floor-plan-bounds", "bounds", type=Numbers(4), metavar="X0,Y0,X1,Y1", help="Its corners."
    ),
)


def read_site(source: Path, flags: dict[str, Any], installed: "Site | None" = None) -> "Site":
    from iwsn.site.load import load_site

    return load_site(source, installed=installed, note=say, **flags)
