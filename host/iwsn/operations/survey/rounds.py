"""A whole survey: who takes part, and which channels are measured when."""

import contextlib
import math
import threading
from collections.abc import Callable, Iterable

from iwsn.errors import InputError, IwsnError
from iwsn.monitor.source import LiveNetwork, Network, wait_until
from iwsn.operations.calls import Ask, NoAnswerError, Task, run_tasks
from iwsn.operations.survey.result import Count, Survey, Visit
from iwsn.operations.survey.round import OLD_FIRMWARE, RETURN_S, Progress, Round, Schedule
from iwsn.plan.model import Plan
from iwsn.text import counted, listing
from iwsn_node import messages
from iwsn_node import survey as service

MAX_NODES = 2000
# The most nodes times channels, which keeps a sweep's table within what iwsn reads.
MAX_NODE_CHANNELS = 10_000
MAX_HOURS = 168
SLEEPS_THROUGH = "sleeps through a sweep"
# All other sleepers stay awake until the last has been reached.
LONGEST_SLEEP_S = 3600.0
# Sweeps start at even intervals: so many of them, or more where they would be further apart.
_SWEEPS = 12
_LONGEST_INTERVAL_S = 1800
# Rounds are this short where there is time for three sweeps, which then add up to a full round.
_BRIEF_PASSES = service.PASSES // 3
# Beyond a node's own silence: for a rescue, and for its first status.
_MARGIN_S = 30
_DISMISS_S, _DISMISS_PER_NODE_S = 8, 0.1


class _StoppedError(Exception):
    """The user has asked for the end."""


def run_survey(
    network: Network,
    *,
    channels: Iterable[int] | str = (),
    hours: float = 0.0,
    longest_sleep_s: float | None = None,
    progress: Progress = lambda status, fraction: None,
    keep: Callable[[Survey], object] = lambda so_far: None,
    stop: threading.Event | None = None,
) -> Survey:
    """Measure every link between the nodes of a running network, while its readings flow.

    A sweep measures the working channel and then the other `channels`, which may be "all". It is
    repeated for so many `hours`, and `keep` is given the result so far now and then. After `stop`
    is set, or a failure, the result is that of the rounds that were completed.

    Sensors that sleep for longer than `longest_sleep_s` at a time are left out. By default that is
    an hour; but all sleepers sit out a survey with `channels` or `hours`, to spare their batteries.
    """
    plan = network.view.plan
    if len(plan.roles) > MAX_NODES:
        raise InputError(
            f"the plan has {len(plan.roles):,} nodes, and a survey takes {MAX_NODES:,}. "
            "Split the site into several deployments."
        )
    swept = channels_to_sweep(plan, channels)
    if not 0 <= hours <= MAX_HOURS:
        raise InputError(f"a survey cannot last {hours:g} hours. Give up to {MAX_HOURS}.")
    if longest_sleep_s is None:
        longest_sleep_s = 0.0 if hours or len(swept) > 1 else LONGEST_SLEEP_S
    return _Surveyor(network, swept, 3600 * hours, progress, keep, stop).run(longest_sleep_s)


def channels_to_sweep(plan: Plan, wanted: Iterable[int] | str) -> list[int]:
    """The working channel comes first, asked for or not: the others are compared with it."""
    settings = plan.site.network
    usable = settings.radio_kind.usable_channels
    asked = list(usable) if wanted == "all" else list(wanted)
    if wrong := [channel for channel in asked if channel not in usable]:
        raise InputError(
            f"{settings.radio_name} cannot use channel {wrong[0]}. "
            f"Give all, or channels from {usable[0]} to {usable[-1]}."
        )
    working = settings.radio_channel
    swept = [working, *(channel for channel in usable if channel in asked and channel != working)]
    if len(swept) > (most := max(1, MAX_NODE_CHANNELS // len(plan.roles))):
        raise InputError(
            f"a survey of {len(plan.roles):,} nodes takes {counted(most, 'channel')} at most, "
            "the working one included. Name fewer in --channels."
        )
    return swept


class _Surveyor:
    def __init__(
        self,
        network: Network,
        channels: list[int],
        seconds: float,
        progress: Progress,
        keep: Callable[[Survey], object],
        stop: threading.Event | None,
    ) -> None:
        self._network, self._plan = network, network.view.plan
        self._channels, self._seconds = channels, seconds
        self._progress, self._keep, self._stop = progress, keep, stop
        self._began = network.now
        self._visits: list[Visit] = []
        # For each node that has missed a round, why it last did.
        self._why: dict[str, str] = {}
        self._invited = list(self._plan.roles)

    def run(self, longest_sleep_s: float) -> Survey:
        for node in self._plan.roles:
            if (
                rhythm := self._network.view.rhythm(node)
            ).sleep and rhythm.send_s > longest_sleep_s:
                too_long = f"sleeps for longer than {longest_sleep_s:g} s"
                self._leave_out(node, too_long if longest_sleep_s else SLEEPS_THROUGH)
        try:
            self._wait_for_the_nodes()
            self._sweep_again_and_again()
        except (_StoppedError, IwsnError, OSError) as error:
            if self._visits:
                return self._so_far(str(error))
            if isinstance(error, _StoppedError):
                raise IwsnError("stopped before the first round was over.") from None
            raise
        return self._so_far()

    def _so_far(self, cut_short: str = "") -> Survey:
        measured = {node for visit in self._visits for node in visit.nodes}
        absent = {node: why for node, why in self._why.items() if node not in measured}
        seconds, simulated = round(self._network.now - self._began, 1), _is_simulated(self._network)
        return Survey(self._plan, tuple(self._visits), absent, seconds, simulated, cut_short)

    def _leave_out(self, node: str, why: str) -> None:
        self._invited.remove(node)
        self._why[node] = why

    def _report(self, status: str, fraction: float) -> None:
        """`fraction` is of the sweep. With hours to fill, the time counts instead."""
        if self._stop and self._stop.is_set():
            raise _StoppedError("it was stopped")
        if self._seconds:
            fraction = min((self._network.now - self._began) / self._seconds, 1)
        self._progress(status, fraction)

    def _unheard(self) -> list[str]:
        view, now = self._network.view, self._network.now
        return [n for n in self._invited if view.nodes[n].heard is None or view.is_silent(n, now)]

    def _wait_for_the_nodes(self) -> None:
        """It waits for as long as more keep turning up."""
        missing = set(self._invited)

        def some_turn_up() -> bool:
            self._report(f"Waiting to hear from {counted(len(missing), 'node')}.", 0)
            before = len(missing)
            missing.intersection_update(self._unheard())
            return len(missing) < before

        while missing:
            rhythms = map(self._network.view.rhythm, missing)
            longest = max(rhythm.status_s + rhythm.backed_off_s for rhythm in rhythms)
            if not wait_until(self._network, some_turn_up, longest + _MARGIN_S):
                break

    def _sweep_again_and_again(self) -> None:
        network, ends = self._network, self._began + self._seconds
        interval = min(self._seconds / _SWEEPS, _LONGEST_INTERVAL_S)
        is_brief = 3 * self._sweep_s(_BRIEF_PASSES) <= ends - network.now
        number = 0
        while True:
            number, started = number + 1, network.now
            try:
                self._sweep(number, _BRIEF_PASSES if is_brief else service.PASSES)
            finally:
                unheard = set(self._unheard())
                _dismiss(network, [node for node in self._invited if node not in unheard])
            following = max(started + interval, network.now)
            # Another sweep starts if at least half of it fits.
            if following + (network.now - started) / 2 >= ends:
                return
            self._keep(self._so_far())
            self._rest(following, number)

    def _sweep_s(self, passes: int) -> float:
        """About how long a sweep takes, without its requests."""
        groups = math.ceil(len(self._invited) / service.MOST_SLOTS)
        senders, settings = math.ceil(len(self._invited) / groups), self._plan.site.network
        schedules = (Schedule.of(settings, senders, channel, passes) for channel in self._channels)
        return groups * sum(schedule.seconds for schedule in schedules)

    def _rest(self, until: float, sweeps: int) -> None:
        while (left := until - self._network.now) > 0:
            minutes = math.ceil(left / 60)
            self._report(f"{counted(sweeps, 'sweep')} done, and the next within {minutes} min.", 1)
            self._network.poll(min(left, 1.0))

    def _sweep(self, number: int, passes: int) -> None:
        for place, channel in enumerate(self._channels):

            def report(status: str, fraction: float, place: int = place) -> None:
                is_sweep = self._seconds or len(self._channels) > 1
                where = f"Sweep {number}, channel {self._channels[place]}. " if is_sweep else ""
                self._report(where + status, (place + fraction) / len(self._channels))

            visit = self._visit(channel, passes, report)
            if len(visit.nodes) >= 2:
                self._visits.append(visit)
            elif not self._visits:
                reasons = listing([f"{node} ({why})" for node, why in self._why.items()], 3)
                raise IwsnError(
                    f"fewer than two nodes took part, so nothing was measured: {reasons}. "
                    "See iwsn health."
                )
            if number == 1 and channel != self._channels[-1]:
                self._keep(self._so_far())

    def _visit(self, channel: int, passes: int, progress: Progress) -> Visit:
        """Measure a channel once, in as many rounds as it takes for every node to have sent."""
        network, began, unheard = self._network, self._network.now, set(self._unheard())
        self._why |= {node: "not heard" for node in self._invited if node in unheard}
        nodes = present = [node for node in self._invited if node not in unheard]
        rounds = math.ceil(len(nodes) / service.MOST_SLOTS)
        counts: dict[tuple[str, str], Count] = {}
        for number in range(rounds):
            senders = [node for node in nodes[number::rounds] if node in present]
            schedule = Schedule.of(self._plan.site.network, len(senders), channel, passes)
            is_sweep = len(self._channels) > 1 or passes != service.PASSES
            one = Round(network, present, senders, schedule, is_of_a_sweep=is_sweep)

            def report(status: str, fraction: float, number: int = number) -> None:
                progress(f"Round {number + 1} of {rounds}: {status}", (number + fraction) / rounds)

            dropped = one.run(report)
            self._why |= dropped
            for node in [node for node, why in dropped.items() if why == OLD_FIRMWARE]:
                self._leave_out(node, OLD_FIRMWARE)
            present = [node for node in present if node not in dropped]
            counts |= one.counts()
        took_part = frozenset(present)
        counts = {link: count for link, count in counts.items() if took_part.issuperset(link)}
        return Visit(channel, began, took_part, counts)


def _is_simulated(network: Network) -> bool:
    statuses = (state.status for state in network.view.nodes.values())
    return not isinstance(network, LiveNetwork) or any(s and s.lab for s in statuses)


def _dismiss(network: Network, nodes: list[str]) -> None:
    """Let the sleepers sleep. Whoever misses this leaves when its lease runs out."""
    deadline = network.now + _DISMISS_S + _DISMISS_PER_NODE_S * len(nodes)

    def end(node: str) -> Task[None]:
        if (yield Ask(node, messages.SURVEY, bytes([service.END]))) == service.RESTARTING:
            network.excuse([node], RETURN_S)

    def mind_the_time() -> None:
        if network.now > deadline:
            raise NoAnswerError

    with contextlib.suppress(IwsnError):
        run_tasks(network, {node: end(node) for node in nodes}, after_poll=mind_the_time)
