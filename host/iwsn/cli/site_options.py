"""The flags that describe a site. Each overrides the key of the same name in site.toml."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from iwsn.cli.help_groups import Decorator, Topic, group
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


def _flag(name: str, metavar: str, text: str, kind: Any = str, **more: Any) -> Decorator:
    return click.option(*name.split(), type=kind, metavar=metavar, help=text, **more)


def _metres(name: str, text: str) -> Decorator:
    return _flag(name, "M", text, float)


def _count(name: str, text: str) -> Decorator:
    return _flag(name, "N", text, int)


def _choice(name: str, choices: str, text: str, **more: Any) -> Decorator:
    return click.option(name, type=click.Choice(choices.split()), help=text, **more)


def _switch(name: str, text: str) -> Decorator:
    return click.option(name, is_flag=True, default=None, help=text)


table_options = group(
    Topic.TABLE,
    _flag("--id-column", "NAME", "A heading, or a number from 1; 'none' numbers the sensors."),
    _flag("--x-column", "NAME", "A heading, or a number from 1."),
    _flag("--y-column", "NAME", "The same."),
    _flag("--z-column", "NAME", "The same; 'none' ignores heights."),
    _flag("--units", "UNIT", "Of the file: m, mm, cm, km, in, ft, usft, yd or deg."),
    _flag("--crs", "CODE", "Its coordinate system, such as EPSG:2277."),
    _choice("--decimal", "point comma", "The table's decimal mark."),
    _flag("--encoding", "NAME", "The table's code page, such as cp1251."),
    _flag("--sheet", "NAME", "Which sheet of a workbook."),
    _switch("--allow-far", "Accept a sensor or gateway far from all the others."),
    _switch("--any-size", "Accept a site that is absurdly large or small for its ranges."),
)

layer_options = group(
    Topic.DRAWING,
    _flag("--layer", "NAME", "The sensors' layer. Any of these takes several: 'TT,PT-*'."),
    _flag("--mounts-layer", "NAME", "Mounting points, in place of the grid."),
    _flag("--boundary-layer", "NAME", "The outline that heads must be in."),
    _flag("--keep-out-layer", "NAME", "Outlines that heads must not be in."),
    _flag("--obstacle-layer", "NAME", "Walls and tanks."),
    _flag(
        "--obstacle-factor",
        "SHARE",
        "Of its range, that a link keeps through one.  [default: 0]",
        _share,
    ),
    _flag("--drawing-units", "UNIT", "Of a drawing that is not the sensors' file."),
)

site_options = options(
    click.argument("source", metavar="INPUT", type=PATH),
    _choice("--surroundings", "heavy medium open", "A preset for both ranges."),
    _metres("--sensor-range", "From a sensor to a head.  [default: 50]"),
    _metres("--head-range", "From a head to a head or gateway.  [default: 100]"),
    _flag(
        "--gateway gateways",
        "X,Y[,Z]",
        "Repeat for several. In degrees if the sensors are.  [default: proposed]",
        Numbers(2, 3),
        multiple=True,
    ),
    _flag("--period", "SECONDS", "Between readings.  [default: 10]", float),
    _choice("--sleep", "none light deep", "For sensors on batteries.  [default: none]"),
    _choice("--radio", "espnow xbee", "[default: espnow]"),
    group(
        Topic.RULES,
        _count("--max-load", "Sensors on a head, with the spare slot.  [default: 7]"),
        _count("--sensor-heads", "Heads for each sensor.  [default: 2]"),
        _count("--head-links", "Links for each head.  [default: 2]"),
        _count("--max-hops", "Links from a head to its gateway."),
        _metres("--head-spacing", "The least distance between a node's choices."),
        _count("--gateway-count", "Gateways in all. Those not given are proposed."),
        _switch("--survive-gateway", "Survive the loss of any one gateway too."),
        _choice("--assign", "nearest balanced", "[default: nearest, or balanced where crowded]"),
    ),
    group(
        Topic.LINKS,
        _flag(
            "--links",
            "FILE",
            "A table of from, to, delivery and rssi. Repeat for several.",
            click.Path(),
            multiple=True,
            callback=lambda context, option, files: files or None,
        ),
        _flag("--min-delivery", "SHARE", "For a link to be good.  [default: 0.9]", _share),
        _flag("--min-rssi", "DBM", "The same.  [default: ESP-NOW -80, XBee -85]", float),
    ),
    group(
        Topic.PLACES,
        _metres("--grid", "Spacing of the spots.  [default: about a fifth of the sensor range]"),
        _flag("--area", "X0,Y0,X1,Y1", "Where the grid lies.", Numbers(4)),
        _flag("--mounts", "FILE", "Mounting points, in place of the grid.", click.Path()),
        _metres(
            "--head-height", "Above the ground or floor.  [default: 2, if sensors have heights]"
        ),
        _flag("--floors", "Z,Z,...", "The height of each level.", Numbers()),
    ),
    group(
        Topic.NETWORK,
        _count("--send-every", "Readings that a sleeping sensor sends at once.  [default: 1]"),
        _count("--channel", "ESP-NOW 1 to 11; XBee 11 to 26."),
        _flag("--pan-id", "N", "XBee's PAN id, such as 0x1A5E.", lambda text: int(text, 0)),
        _flag("--tx-pin", "GPIO", "To the XBee's DIN.  [default: 4]", int),
        _flag("--rx-pin", "GPIO", "From the XBee's DOUT.  [default: 5]", int),
    ),
    table_options,
    layer_options,
    group(
        Topic.DRAWING,
        _flag(
            "--floor-plan image", "FILE", "A DXF or a picture to lay under the map.", click.Path()
        ),
        _flag("--floor-plan-bounds bounds", "X0,Y0,X1,Y1", "A picture's corners.", Numbers(4)),
    ),
    group(Topic.SEARCH, _flag("--seed", "N", "[default: 0]", int, default=0)),
    group(Topic.PAPER, _choice("--model", "field paper", "[default: field]", default="field")),
)


def read_site(source: Path, flags: dict[str, Any], installed: "Site | None" = None) -> "Site":
    from iwsn.site.load import load_site

    return load_site(source, installed=installed, note=say, **flags)
