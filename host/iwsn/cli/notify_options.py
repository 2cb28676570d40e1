"""The flags that say whom to tell. Their URLs hold secrets, so the environment may give them."""

import click

notify_option = click.option(
    "--notify",
    multiple=True,
    metavar="URL",
    envvar="IWSN_NOTIFY",
    show_envvar=True,
    help="Send alarms to this Apprise URL: mail, ntfy, Teams, a webhook. Repeatable.",
)
heartbeat_option = click.option(
    "--heartbeat",
    metavar="URL",
    envvar="IWSN_HEARTBEAT",
    show_envvar=True,
    help="Fetch this URL every 30 s, for a service that notices a dead monitor.",
)


def is_on_the_command_line(option: str) -> bool:
    """As opposed to the environment, which holds the same URLs for every command."""
    source = click.get_current_context().get_parameter_source(option)
    return source is click.core.ParameterSource.COMMANDLINE
