"""Planning with `channel = "auto"` or `best_effort`: the channel and the thresholds come first."""

import time
from dataclasses import replace
from functools import cached_property

from iwsn.errors import InputError, NoPlanError
from iwsn.interrupts import stop_request
from iwsn.placement.budget import Budget
from iwsn.placement.channels.best_effort import asked_of, ladder, with_thresholds
from iwsn.placement.channels.comparing import Offer, is_clear_gain
from iwsn.placement.channels.firming import firmed
from iwsn.placement.options import Listener, PlanOptions
from iwsn.placement.planner import plan_site
from iwsn.plan.link_faults import bad_links
from iwsn.plan.model import Plan
from iwsn.radio.measured import Thresholds
from iwsn.site.channels import measured_channels, on_channel
from iwsn.site.model import Site

# Of the channels that have a plan at the same thresholds, so many are compared by their heads:
# those with the most good pairs.
_MOST_RIVALS = 3
# Each trial gets this share of the time limit, or so long at the least.
_TRIAL_SHARE, _SHORTEST_TRIAL_S = 0.1, 1.0
_LAST_SEARCH_SHARE, _FIRMING_SHARE = 0.4, 0.4
_SUGGESTION = "Or give --best-effort, to plan on the best links that there are."


class _InterruptedError(NoPlanError):
    """Ctrl-C ended a trial, so its failure says nothing of the air."""


def plan_for_the_air(
    site: Site,
    options: PlanOptions | None = None,
    *,
    installed: Plan | None = None,
    earlier: Plan | None = None,
    listener: Listener | None = None,
) -> Plan:
    """As `plan_site`, but it also obeys the site's `channel = "auto"` and `best_effort`.

    The plan's `search` then records why it has its channel, and which thresholds were asked for.
    """
    chooser = _Chooser(site, options or PlanOptions(), installed, earlier, listener or Listener())
    if site.channel_is_auto:
        return chooser.on_best_channel()
    return chooser.on(site.network.radio_channel)


class _Chooser:
    def __init__(
        self,
        site: Site,
        options: PlanOptions,
        installed: Plan | None,
        earlier: Plan | None,
        listener: Listener,
    ) -> None:
        self._site, self._options, self._listener = site, options, listener
        self._installed, self._earlier = installed, earlier
        self._measured = measured_channels(site)
        self._sites: dict[int, Site] = {}
        # For each channel and thresholds that have been tried, the offer or why there is none.
        self._trials: dict[tuple[int, Thresholds], Offer | NoPlanError] = {}

    def on(self, channel: int) -> Plan:
        site, installed = self._site_on(channel), self._installed_for(channel)
        has_tables = bool(site.links or (installed and installed.site.links))
        if has_tables and site.rules.best_effort:
            return self._finish(self._offers([channel])[0])
        try:
            return self._plan(site, channel, self._options, self._listener, self._earlier)
        except NoPlanError as error:
            if has_tables and not _was_interrupted(error):
                error.args = (f"{error} {_SUGGESTION}",)
            raise

    def on_best_channel(self) -> Plan:
        current = self._channel_of(self._installed)
        if not self._measured:
            return self._with_nothing_to_compare(current or self._channel_of(self._earlier))
        if current and current not in self._measured:
            raise InputError(
                f"the mounted network is on channel {current}, which no table measures, so a move "
                "cannot be weighed. Run iwsn survey --channels all, or give the --channel to take."
            )
        if current and (sound := self._as_mounted(current)):
            return self._finish(sound, "it stays, since every mounted link is good there")
        best, *rivals = self._offers(self._measured)
        if not current or best.channel == current:
            return self._finish(best, self._why_best(best, rivals))
        try:
            [staying] = self._offers([current])
        except _InterruptedError:
            raise
        except NoPlanError:
            return self._finish(best, f"it moves from {current}, which has no plan, to {best}")
        assert self._installed
        if is_clear_gain(staying, best, len(self._installed.planned_links)):
            why = f"it moves for a clear gain: {best}; channel {current} has {staying}"
            return self._finish(best, f"{why}{_mending(staying, best)}")
        why = f"it stays, with {staying}; channel {best.channel} has {best}, which is no clear gain"
        return self._finish(staying, why)

    def _as_mounted(self, channel: int) -> Offer | None:
        """The channel's offer, if the installed plan has no bad link there and needs no head."""
        offer = None if self._bad_mounted(channel) else self._at(channel, self._asked)
        return (
            offer if offer and len(offer.plan.heads) <= len(offer.plan.site.fixed_heads) else None
        )

    def _with_nothing_to_compare(self, channel: int | None) -> Plan:
        if channel is None:
            raise InputError(
                "--channel auto needs a links table that has a channel column. Plan without it, "
                "mount the nodes and run iwsn survey --channels all, or give --links."
            )
        self._listener.note(f"No table measures any channel, so the plan stays on {channel}.")
        return self.on(channel)

    def _channel_of(self, plan: Plan | None) -> int | None:
        is_same_radio = plan and plan.site.network.radio == self._site.network.radio
        return plan.site.network.radio_channel if plan and is_same_radio else None

    def _why_best(self, best: Offer, rivals: list[Offer]) -> str:
        if len(self._measured) == 1:
            return "it is the only one measured"
        among = f"the best of {len(self._measured)} measured: {best}"
        if not rivals:
            return f"{among}; no other has a plan at those thresholds"
        return f"{among}; next is channel {rivals[0].channel}, which has {rivals[0]}"

    def _offers(self, channels: list[int]) -> list[Offer]:
        """Those at the first thresholds that have any, the best first."""
        for thresholds in self._ladder:
            ranked = sorted(channels, key=lambda c: -self._good_pairs(c, thresholds))
            offers: list[Offer] = []
            for channel in ranked:
                if len(offers) < _MOST_RIVALS and (offer := self._at(channel, thresholds)):
                    offers.append(offer)
            if offers:
                return sorted(offers, key=lambda offer: offer.merit, reverse=True)
        failure = self._trials[ranked[0], thresholds]
        assert isinstance(failure, NoPlanError)
        text = str(failure)
        if len(channels) > 1:
            text += f" That is on channel {ranked[0]}, which has the most good pairs, and no other "
            text += "channel has a plan either."
        lowest = f"--best-effort went down to {thresholds}."
        raise NoPlanError(
            f"{text} {lowest if self._site.rules.best_effort else _SUGGESTION}", failure.sensors
        )

    @cached_property
    def _asked(self) -> Thresholds:
        return asked_of(self._site, self._installed, self._earlier)

    @cached_property
    def _ladder(self) -> list[Thresholds]:
        if not self._site.rules.best_effort:
            return [self._asked]
        tables = (*self._site.links, *(self._installed.site.links if self._installed else ()))
        signals = (row.rssi for table in tables for row in table.samples or table.rows)
        faint = any(rssi is not None and rssi < self._asked.rssi for rssi in signals)
        return ladder(self._asked, has_faint_links=faint)

    def _at(self, channel: int, thresholds: Thresholds) -> Offer | None:
        if (channel, thresholds) not in self._trials:
            self._listener.progress(f"trying channel {channel} at {thresholds}", 0)
            try:
                plan = self._try(channel, thresholds)
            except NoPlanError as error:
                if _was_interrupted(error):
                    raise _InterruptedError(str(error)) from None
                self._trials[channel, thresholds] = error
            else:
                if plan.search.get("stopped") == "interrupted":
                    raise _InterruptedError("interrupted before the channels had been compared.")
                pairs, bad = self._good_pairs(channel, thresholds), self._bad_mounted(channel)
                self._trials[channel, thresholds] = Offer(plan, pairs, bad)
        found = self._trials[channel, thresholds]
        return found if isinstance(found, Offer) else None

    def _try(self, channel: int, thresholds: Thresholds) -> Plan:
        """A brief search, or the whole one if the brief one runs out of time with no plan."""
        site = with_thresholds(self._site_on(channel), thresholds)
        brief, quiet = self._part(_TRIAL_SHARE), Listener(stop=self._listener.stop)
        began = time.monotonic()
        try:
            return self._plan(site, channel, brief, quiet)
        except NoPlanError as error:
            had_time = not brief.time_limit or time.monotonic() - began < brief.time_limit / 2
            if had_time or brief == self._options or _was_interrupted(error):
                raise
        return self._plan(site, channel, self._options, quiet)

    def _finish(self, offer: Offer, why: str = "") -> Plan:
        """Search for longer, and with the user listening, where the trials have pointed."""
        site = with_thresholds(self._site_on(offer.channel), offer.thresholds)
        options = self._part(_LAST_SEARCH_SHARE)
        try:
            plan = self._plan(site, offer.channel, options, self._listener, self._earlier)
        except NoPlanError:
            plan = offer.plan
        plan = min(plan, offer.plan, key=lambda each: len(each.heads))
        is_weak = offer.thresholds != self._asked
        if is_weak and not self._installed and plan.search.get("stopped") != "interrupted":
            self._listener.progress("looking for firmer links with as many heads", 1)
            with stop_request() as ctrl_c:
                seconds, stop = self._part(_FIRMING_SHARE).time_limit, self._listener.stop or ctrl_c
                plan = firmed(plan, Budget(seconds, stop=stop))
        record: dict[str, object] = {"why_channel": why} if why else {}
        if is_weak:
            record["asked"] = {"min_delivery": self._asked.delivery, "min_rssi": self._asked.rssi}
        return replace(plan, search={**plan.search, **record})

    def _part(self, share: float) -> PlanOptions:
        seconds = self._options.seconds(len(self._site.sensors))
        if seconds is None:
            return self._options
        return replace(
            self._options, time_limit=max(share * seconds, min(_SHORTEST_TRIAL_S, seconds))
        )

    def _plan(
        self,
        site: Site,
        channel: int,
        options: PlanOptions,
        listener: Listener,
        earlier: Plan | None = None,
    ) -> Plan:
        installed = self._installed_for(channel)
        return plan_site(site, options, installed=installed, earlier=earlier, listener=listener)

    def _site_on(self, channel: int) -> Site:
        if not self._site.channel_is_auto:
            return self._site
        if channel not in self._sites:
            self._sites[channel] = replace(on_channel(self._site, channel), channel_is_auto=False)
        return self._sites[channel]

    def _installed_for(self, channel: int) -> Plan | None:
        """What it remembers of its own channel says nothing of another that has been measured."""
        installed = self._installed
        if not installed or channel == self._channel_of(installed) or channel not in self._measured:
            return installed
        return replace(installed, site=replace(installed.site, links=()))

    def _good_pairs(self, channel: int, thresholds: Thresholds) -> int:
        return len(thresholds.good_pairs(self._site_on(channel).links))

    def _bad_mounted(self, channel: int) -> int:
        if not self._installed:
            return 0
        mounted = replace(self._installed, site=with_thresholds(self._installed.site, self._asked))
        known = {*mounted.points, *(mount.id for mount in mounted.site.mounts)}
        tables = (table.among(known) for table in self._site_on(channel).links)
        return len(
            {(bad.node, bad.choice) for table in tables for bad in bad_links(mounted, table)}
        )


def _mending(current: Offer, other: Offer) -> str:
    if current.bad_mounted <= other.bad_mounted:
        return ""
    return f"; the mounted links have {other.bad_mounted} bad in place of {current.bad_mounted}"


def _was_interrupted(error: NoPlanError) -> bool:
    return str(error).startswith("interrupted")
