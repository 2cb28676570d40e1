"""What a person can type to a running lab."""

import re
from functools import partial

from iwsn.errors import InputError
from iwsn.virtual.lab.lab import Lab

USAGE = (
    'type "off NODE", "on NODE", "replace NODE", "set NODE [NAME] NUMBER", '
    '"set NODE [NAME] auto", "break NODE [FAULT]" or "mend NODE".'
)


def obey(lab: Lab, line: str) -> str:
    """Carry out a command, and return what to say of it."""
    command, _, rest = line.strip().partition(" ")
    node, words = _node_and_words(lab, rest.strip())
    match command.lower(), words:
        case "on", []:
            lab.power_on(node)
            return f"{node} is on."
        case "off", []:
            lab.power_off(node)
            return f"{node} is off."
        case "replace", []:
            lab.replace(node)
            return f"{node} has a new board, on {lab.ports[node]}. Flash it with --replace."
        case "set", [*named, figure]:
            name, value = " ".join(named) or None, _number(figure)
            lab.call(partial(lab.instrument(node).set, value, name))
            what = f"{node}'s {name}" if name else node
            return f"{what} wanders again." if value is None else f"{what} is set to {figure}."
        case "break", [] | [_]:
            instrument = lab.instrument(node)
            lab.call(partial(instrument.fail, *words))
            return f"{node} has the fault {instrument.fault!r}."
        case "mend", []:
            lab.call(lab.instrument(node).mend)
            return f"{node} is mended."
    raise InputError(USAGE)


def _node_and_words(lab: Lab, text: str) -> tuple[str, list[str]]:
    """A node's name may have spaces, so the longest that fits is taken."""
    fitting = (node for node in lab.boards if f"{text} ".startswith(f"{node} "))
    node = max(fitting, key=len, default=text.partition(" ")[0])
    return node, re.findall(r"[^\s=]+", text.removeprefix(node))


def _number(text: str) -> float | None:
    try:
        return None if text == "auto" else float(text)
    except ValueError:
        raise InputError(f'{text!r} is no number. Give one such as 21.5, or "auto".') from None
