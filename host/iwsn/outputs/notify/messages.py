"""Alarms in words: a line for the log, and a message for a person."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from iwsn.events import Alarm
from iwsn.monitor.alarms.kinds import Kind, Priority, urgency
from iwsn.text import counted, duration, listing, printable

_LONGEST_TITLE = 150
_MOST_LINES = 200
_MOST_AFFECTED = 30
_MILDER = {Kind.HIGH_HIGH.value: Kind.HIGH.value, Kind.LOW_LOW.value: Kind.LOW.value}


class Message(NamedTuple):
    """What a person is sent.

    `tone` is one of Apprise's types: info, success, warning or failure.
    """

    title: str
    body: str
    tone: str


def is_news(alarm: Alarm) -> bool:
    """An excursion in the past has two events, and its last says all."""
    return not (alarm.past and alarm.active)


def log_line(alarm: Alarm) -> str:
    marks = [alarm.priority] if alarm.active or alarm.past else []
    marks += ["shelved"] if alarm.shelved else []
    label = f"{_label(alarm)} ({', '.join(marks)})" if marks else _label(alarm)
    return one_line(f"{label}: {alarm.message} {alarm.advice or ''}")


def message_for(alarms: Sequence[Alarm], site: str) -> Message:
    """One message, however many alarms there are."""
    alarms = _without_doubles(alarms)
    title, body = _single(alarms[0]) if len(alarms) == 1 else _digest(alarms)
    lab = " (lab)" if all(alarm.lab for alarm in alarms) else ""
    title = one_line(f"[{site}{lab}] {title}")
    if len(title) > _LONGEST_TITLE:
        title = f"{title[: _LONGEST_TITLE - 1]}\u2026"
    return Message(title, "\n".join(map(one_line, body)), _tone(alarms))


def sample_message(site: str) -> Message:
    body = "This is a test. Alarms of this network will come the same way."
    return Message(one_line(f"[{site}] Test message from iwsn"), body, "info")


def local_time(time: float) -> str:
    return datetime.fromtimestamp(time).astimezone().strftime("%Y-%m-%d %H:%M:%S %Z")


def one_line(text: str) -> str:
    return printable(text).replace("\n", " ").strip()


def _label(alarm: Alarm) -> str:
    if alarm.past:
        return "Past alarm"
    return "Alarm still stands" if alarm.reminder else "Alarm" if alarm.active else "All clear"


def _single(alarm: Alarm) -> tuple[str, list[str]]:
    lines = [alarm.message, *filter(None, [alarm.advice]), ""]
    if alarm.began is None:
        lines += [f"Since: {local_time(alarm.time)}", f"Priority: {alarm.priority}"]
        lines += [f"Affected: {listing(alarm.affected, _MOST_AFFECTED)}"] if alarm.affected else []
    else:
        lasted = duration(alarm.time - alarm.began)
        lines += [f"From {local_time(alarm.began)} until {local_time(alarm.time)} ({lasted})"]
    first_sentence = alarm.message.partition(". ")[0].removesuffix(".")
    return f"{_label(alarm)}: {first_sentence}", lines


def _digest(alarms: Sequence[Alarm]) -> tuple[str, list[str]]:
    """What still stands comes first, by priority. The rest follows in the order of its times."""
    last = {alarm.key: alarm for alarm in alarms if not alarm.past}
    standing = [alarm for alarm in last.values() if alarm.active]
    standing.sort(key=lambda alarm: urgency(alarm.priority))
    over = [alarm for alarm in alarms if not alarm.active or last[alarm.key] is not alarm]
    lines = [f"{local_time(alarm.time)}  {log_line(alarm)}" for alarm in (*standing, *over)]
    if (more := len(lines) - _MOST_LINES) > 0:
        lines[_MOST_LINES:] = [f"And {more:,} more. iwsn alarms --since lists them all."]
    raised = sum(alarm.active or alarm.past for alarm in alarms)
    counts = {"alarm": raised, "all-clear": len(alarms) - raised}
    summary = " and ".join(counted(count, noun) for noun, count in counts.items() if count)
    nodes = dict.fromkeys(alarm.node for alarm in (*standing, *over))
    return f"{summary}: {listing(nodes, 5)}", lines


def _without_doubles(alarms: Sequence[Alarm]) -> list[Alarm]:
    """A reading may cross two limits. The worse tells of its going, the milder of its return."""
    found = {(alarm.key, alarm.active, alarm.past, alarm.time) for alarm in alarms}
    doubles = set()
    for (node, worse, name), active, past, time in found:
        milder = (node, _MILDER.get(worse, ""), name), active, past, time
        if milder in found:
            doubles.add(milder if active or past else ((node, worse, name), active, past, time))
    return [a for a in alarms if (a.key, a.active, a.past, a.time) not in doubles]


def _tone(alarms: Sequence[Alarm]) -> str:
    raised = [alarm.priority for alarm in alarms if alarm.active or alarm.past]
    return "failure" if Priority.HIGH in raised else "warning" if raised else "success"
