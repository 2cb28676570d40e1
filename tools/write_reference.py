"""Write the manual's generated pages again: the commands, and the keys of site.toml.

Run it after a change to a flag, a help text or a setting. A test fails until you have.
"""

import inspect
import re
from pathlib import Path

import click

from iwsn.cli import COMMANDS, iwsn
from iwsn.cli.help_groups import Grouped, Topic
from iwsn.site.settings.reference import reference

FOLDER = Path(__file__).parents[1] / "docs/reference"
# Every command has these, so the opening explains them once.
_COMMON_FLAGS = ("help", "verbose")
_OPENING = """# Commands

<!-- Made from the commands' own help by `python tools/write_reference.py`. Do not edit. -->

`iwsn COMMAND --help` prints what this page says of a command. In a checkout,
`python3 run.py COMMAND` installs iwsn and then runs the same command. DIR stands for a
[deployment folder](formats.md#the-deployment-folder).

Every command takes `--verbose`, which logs each step to standard error for a bug report. The log
has no key or password in it.

| Exit status | Meaning |
| --- | --- |
| 0 | The command did what you asked. |
| 1 | It could not, or the network or the plan failed the check that you asked for. |
| 2 | A flag, an argument or a file is wrong. The message says which. |

"""


def commands_page() -> str:
    contexts = {name: _context(name) for name in COMMANDS}
    index = [
        (f"[`{name}`](#iwsn-{name})", _paragraphs(context.command)[0])
        for name, context in contexts.items()
    ]
    sections = [_section(context, contexts["plan"]) for context in contexts.values()]
    return "\n".join([_OPENING + _table(("Command", "What it does"), index), *sections])


def _context(name: str) -> click.Context:
    top = click.Context(iwsn, info_name="iwsn")
    command = iwsn.get_command(top, name)
    assert command
    return click.Context(command, parent=top, info_name=name)


def _section(context: click.Context, plan: click.Context) -> str:
    """Several commands share whole groups of flags with `plan`, which alone explains them."""
    command = context.command
    usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
    parts = [f"## {context.command_path}\n", f"```text\n{usage}\n```\n"]
    parts += [paragraph + "\n" for paragraph in _paragraphs(command)]
    shared = []
    for topic in Topic:
        rows = _flags(context, topic)
        may_share = context is not plan and topic is not Topic.EVERYDAY
        if may_share and set(rows) <= set(_flags(plan, topic)):
            shared += [spelling for spelling, _ in rows]
        elif rows:
            heading = topic.value if isinstance(command, Grouped) else "Flag"
            parts.append(_table((heading, "Meaning"), rows))
    if shared:
        parts.append(f"It also takes these flags of [`plan`](#iwsn-plan): {', '.join(shared)}.\n")
    return "\n".join(parts)


def _paragraphs(command: click.Command) -> list[str]:
    """A command's help as Markdown. click marks a paragraph that keeps its lines with \\b."""
    return [
        f"```text{paragraph[1:]}\n```"
        if paragraph.startswith("\b")
        else _escaped(" ".join(paragraph.split()))
        for paragraph in inspect.cleandoc(command.help or "").split("\n\n")
    ]


def _flags(context: click.Context, topic: Topic) -> list[tuple[str, str]]:
    records = [
        option.get_help_record(context)
        for option in context.command.params
        if isinstance(option, click.Option)
        and option.name not in _COMMON_FLAGS
        and getattr(option, "topic", Topic.EVERYDAY) is topic
    ]
    return [
        (f"`{spelling}`", _escaped(" ".join(meaning.split())))
        for spelling, meaning in filter(None, records)
    ]


def _escaped(text: str) -> str:
    """Help is plain text, in which * and < mean nothing special outside backquotes."""
    return re.sub(r"(`[^`]*`)|([*<])", lambda found: found[1] or "\\" + found[2], text)


def _table(headings: tuple[str, str], rows: list[tuple[str, str]]) -> str:
    lines = [
        " | ".join(cell.replace("|", "\\|") for cell in row)
        for row in (headings, ("---", "---"), *rows)
    ]
    return "".join(f"| {line} |\n" for line in lines)


PAGES = {"commands.md": commands_page, "settings.md": reference}

if __name__ == "__main__":
    for name, make_page in PAGES.items():
        (FOLDER / name).write_text(make_page(), encoding="utf-8", newline="\n")
