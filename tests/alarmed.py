"""Alarms that a test makes up, and a watch that hears made-up events on a clock that it moves."""

from dataclasses import replace

from monitored import NOW
from networks import plan_of

from iwsn.events import Alarm
from iwsn.monitor.alarms.watch import AlarmWatch
from iwsn.monitor.view import View
from iwsn.site.instruments import Instrument
from iwsn.site.settings.by_value import ByValue
from iwsn.store.clock import Clock


def alarm(node, kind="dead", time=NOW, priority="medium", **fields):
    return replace(Alarm(node, kind, True, time, time, priority, f"{node} is {kind}."), **fields)


def end_of(start, after=60):
    time = start.time + after
    return replace(start, active=False, time=time, received=time, began=start.time, message="Well.")


def with_limits(plan=None, node="A1", **limits):
    """The plan, with these settings for the node's first value."""
    plan = plan or plan_of(period=10)
    settings = {key: ByValue.first(number) for key, number in limits.items()}
    return replace(plan, site=replace(plan.site, instruments={node: Instrument(**settings)}))


class Watched:
    """It expects no node, so that none is found dead while a test speaks only for one."""

    def __init__(self, plan, standing=(), ends=()):
        self.now, self.view, self.alarms = NOW, View(plan, NOW), []
        self.watch = AlarmWatch(self.view, lambda node: False, Clock(*[lambda: self.now] * 2))
        self.watch.restore(standing, ends)
        self.watch.ignore(plan.roles)

    def hear(self, *events, after=0):
        """What starts and ends, as (kind, active)."""
        self.now += after
        for event in events:
            self.now = max(self.now, event.received)
            self.view.update(event)
        new = self.watch.look()
        self.alarms += new
        return [(each.condition, each.active) for each in new]
