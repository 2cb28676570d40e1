"""The flags that describe a site. Each overrides the key of the same name in site.toml."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from iwsn.cli.help_groups import Decorator, Topic, group
from iwsn.site.settings.declaration import Setting
from iwsn.site.settings.kinds import FILES, SWITCH, numbers
from iwsn.site.settings.sections import SECTIONS

Command = TypeVar("Command", bound=Callable[..., Any])
PATH = click.Path(path_type=Path)


def _positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise ValueError(f"{text} is not a positive number.")
    return float(text)


SECONDS = click.types.FuncParamType(_positive)

gateway_ports = click.option(
    "--port",
    "ports",
    multiple=True,
    required=True,
    metavar="PORT",
    help="A gateway's. Repeat for several.",
)


def options(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    """Several of click's decorators as one."""

    def apply(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _flag(setting: Setting) -> Decorator:
    """A setting's flag. Its value is None unless it is given, so that site.toml's then counts."""
    kind, default = setting.kind, setting.default_text
    more: dict[str, Any] = {"type": kind.parse, "metavar": kind.metavar}
    if kind is SWITCH:
        more, default = {"is_flag": True, "default": None}, ""
    elif kind.choices:
        more = {"type": click.Choice(kind.choices)}
    elif kind is FILES:
        more |= {"multiple": True, "callback": lambda context, option, files: files or None}
    about = setting.about + (" Repeat for several." if kind is FILES else "")
    about += f"  [default: {default}]" if default else ""
    assert setting.flag
    return group(setting.flag, click.option(setting.option, setting.key, help=about, **more))


def flags_of(*sections: str) -> Decorator:
    """The flags of the settings in these tables of site.toml."""
    settings = [each for name in sections for each in SECTIONS[name].values()]
    return options(*(_flag(each) for each in settings if each.flag))


def _choice(name: str, choices: str, text: str, **more: Any) -> Decorator:
    return click.option(name, type=click.Choice(choices.split()), help=text, **more)


site_options = options(
    click.argument("source", metavar="INPUT", type=PATH),
    flags_of("rules"),
    click.option(
        "--gateway",
        "gateways",
        type=numbers("X,Y[,Z]", 2, 3).parse,
        metavar="X,Y[,Z]",
        multiple=True,
        help="Repeat for several. In degrees if the sensors are.  [default: proposed]",
    ),
    flags_of(*(name for name in SECTIONS if name != "rules")),
    group(
        Topic.RULES,
        _choice("--assign", "nearest balanced", "[default: nearest, or balanced where crowded]"),
    ),
    group(Topic.SEARCH, click.option("--seed", type=int, metavar="N", help="[default: 0]")),
    group(Topic.PAPER, _choice("--model", "field paper", "[default: field]")),
)
