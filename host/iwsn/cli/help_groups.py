"""Help for a command with many flags: in groups, with the everyday ones first."""

from collections.abc import Callable
from typing import Any

import click

from iwsn.site.settings.declaration import Topic as Topic

Decorator = Callable[[Any], Any]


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
