"""What the alarms say of a death: what has happened, whether readings arrive, and what to do."""

from collections.abc import Collection

from iwsn.plan.model import Plan
from iwsn.text import counted, listing


def dead(
    plan: Plan, node: str, stranded: Collection[str], *, refused: str | None, port: str | None
) -> tuple[str, str]:
    """The message and the advice. `stranded` are the sensors that have no other way."""
    role, subject = plan.roles[node], _subject(plan, node)
    if refused:
        cause = f"{subject} sends messages that are refused ({refused})."
        advice = f"Flash {node} from this folder."
    elif port:
        cause = f"{subject} is dead: its port {port} is gone."
        advice = f"Check the USB cable and the power of {node}."
    elif role == "gateway":
        cause = f"{subject} is dead: it does not answer on its port."
        advice = f"Check the power and the cable of {node}, and press its reset button."
    else:
        cause = f"{subject} is dead: it is silent, although the way to it is open."
        advice = f"Go to {node}, and check its power or battery, and its antenna."
    effect = "Its readings do not arrive." if role == "sensor" else _effect(stranded)
    return f"{cause} {effect}", advice


def deaf(gateway: str, stranded: Collection[str]) -> tuple[str, str]:
    return (
        f"Gateway {gateway} answers on its port, but hears none of its heads. {_effect(stranded)}",
        f"Check the radio and the antenna of {gateway}, and then the power of the heads near it.",
    )


def back(plan: Plan, node: str) -> str:
    return f"{_subject(plan, node)} works again."


def described(plan: Plan, node: str) -> str:
    description = plan.site.settings_of(node).description
    return f"{node} ({description})" if description else node


def _subject(plan: Plan, node: str) -> str:
    return f"{plan.roles[node].capitalize()} {described(plan, node)}"


def _effect(stranded: Collection[str]) -> str:
    if not stranded:
        return "Readings still arrive, by the backup routes."
    return (
        f"Readings do not arrive from {counted(len(stranded), 'sensor')}, "
        f"and wait there: {listing(stranded)}."
    )
