"""Help for a command with many flags: in groups, with the everyday ones first."""

from collections.abc import Callable
from enum import Enum
from typing import Any

import click

Decorator = Callable[[Any], Any]


class Topic(Enum):
    """In the order of the help. A flag with no topic is an everyday one."""

    EVERYDAY = "Everyday"
    RULES = "Rules and gateways"
    LINKS = "Measured links"
    PLACES = "Where heads may go"
    NETWORK = "Radio and power"
    TABLE = "Reading the sensors, where the file leaves it open"
    DRAWING = "Drawings and layers"
    SEARCH = "The search"
    PAPER = "The paper's model and its tuning"


def group(topic: Topic, *decorators: Decorator) -> Decorator:
    """Several of click's options as one decorator, to be listed under a topic."""

    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
            command.__click_params__[-1].topic = topic
        return command

    return apply


class Grouped(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for topic in Topic:
            rows = [
                row
                for param in self.get_params(ctx)
                if isinstance(param, click.Option)
                and getattr(param, "topic", Topic.EVERYDAY) is topic
                and (row := param.get_help_record(ctx))
            ]
            if rows:
                with formatter.section(topic.value):
                    formatter.write_dl(rows)
