"""A survey's result for people, and as JSON."""

from collections import defaultdict
from pathlib import Path

from iwsn.operations.survey.result import Survey
from iwsn.plan.link_faults import BadLink
from iwsn.text import counted, duration, listing

_LONGEST_IN_SECONDS = 1000


def in_words(found: Survey) -> str:
    plan = found.plan
    took_part = f"{len(plan.roles) - len(found.absent):,} of {counted(len(plan.roles), 'node')}"
    is_short = found.seconds < _LONGEST_IN_SECONDS
    took = f"{found.seconds:.0f} s" if is_short else duration(found.seconds)
    lines = [f"{took_part} took part, in {took}."]
    if found.cut_short:
        lines.append(f"It ended early, and keeps what it had: {found.cut_short.rstrip('.')}.")
    absent = defaultdict(list)
    for node, why in found.absent.items():
        absent[why].append(node)
    lines += [f"Left out, {why}: {', '.join(nodes)}" for why, nodes in absent.items()]
    if len(found.visits) > 1:
        lines += [_of_channel(found, channel) for channel in sorted(found.by_channel)]
    lines += [f"Bad: {link}. {_risk(link)}" for link in found.bad_links]
    verdict = "all are good" if found.passed else shortfall(found)
    links = counted(len(plan.planned_links), "planned link")
    return "\n".join([*lines, f"Of {links}, {verdict}. Good is {plan.links.thresholds}."])


def _of_channel(found: Survey, channel: int) -> str:
    in_use = ", in use" if channel == found.plan.site.network.radio_channel else ""
    sweeps, bad = len(found.by_channel[channel]), len(found.bad_links_on(channel))
    text = f"Channel {channel}{in_use}: {counted(bad, 'bad link')} in {counted(sweeps, 'sweep')}."
    if missed := found.missed.get(channel):
        text += f" Not measured there, and so taken as not heard: {listing(missed)}."
    return text


def _risk(link: BadLink) -> str:
    if not link.sensors:
        return f"It is a {'working link' if link.working else 'backup'} that no readings cross yet."
    names = listing(link.sensors, 5)
    if link.working:
        return f"It carries the readings of {names}."
    return f"It is the backup for the readings of {names}."


def shortfall(found: Survey) -> str:
    parts = {"bad": len(found.bad_links), "not measured": len(found.unmeasured)}
    return " and ".join(
        f"{count:,} {'is' if count == 1 else 'are'} {what}"
        for what, count in parts.items()
        if count
    )


def as_json(found: Survey, path: Path) -> dict[str, object]:
    return {
        "event": "survey",
        "passed": found.passed,
        "seconds": found.seconds,
        "simulated": found.simulated,
        "file": str(path),
        "bad_links": [vars(link) for link in found.bad_links],
        "unmeasured": sorted(found.unmeasured),
        "absent": found.absent,
        "channels": sorted(found.by_channel),
        "sweeps": max(map(len, found.by_channel.values())),
        "cut_short": found.cut_short or None,
    }
