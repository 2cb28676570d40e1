"""The thresholds to try in turn, where the air may allow no plan at those that were asked for."""

from dataclasses import replace

from iwsn.plan.model import Plan
from iwsn.plan.weak_links import asked_thresholds
from iwsn.radio.measured import ANY_SIGNAL_DBM, Thresholds
from iwsn.site.model import Site

_STEP = 0.1


def asked_of(site: Site, installed: Plan | None, earlier: Plan | None) -> Thresholds:
    """The user's thresholds. Those that the site leaves open are the installed plan's."""
    own = Thresholds.of(site)
    previous = installed or earlier
    is_stored = previous and own == previous.links.thresholds and "min_delivery" not in site.sources
    if previous and is_stored and site.rules.best_effort:
        return asked_thresholds(previous)  # The site is the one in that plan's file.
    if not (installed and installed.site.links):
        return own
    # What an earlier best effort settled for stands, unless this is a new try for better.
    before = asked_thresholds(installed) if site.rules.best_effort else installed.links.thresholds
    return Thresholds(
        before.delivery if site.rules.min_delivery is None else own.delivery,
        before.rssi if site.rules.min_rssi is None else own.rssi,
    )


def ladder(asked: Thresholds, *, has_faint_links: bool) -> list[Thresholds]:
    """From the best down. At each delivery the signal's margin is given up before a tenth is."""
    steps = range(1, round(1 / _STEP))
    lower = [share for n in steps if (share := round(asked.delivery - n * _STEP, 6)) >= _STEP]
    signals = [asked.rssi, ANY_SIGNAL_DBM] if has_faint_links else [asked.rssi]
    return [Thresholds(share, rssi) for share in (asked.delivery, *lower) for rssi in signals]


def with_thresholds(site: Site, thresholds: Thresholds) -> Site:
    rules = replace(site.rules, min_delivery=thresholds.delivery, min_rssi=thresholds.rssi)
    return replace(site, rules=rules)
