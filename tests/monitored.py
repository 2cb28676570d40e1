"""A monitor's view, store and live page, fed with events that a test makes up."""

import threading
from dataclasses import replace

from networks import deploy

from iwsn.events import Reading, Status
from iwsn.monitor.view import View
from iwsn.protocol.ledger import Boot
from iwsn.store.writer import Store
from iwsn.web.live.server import LiveMap

NOW = 1_800_000_000.0


def reading(node, seq, time, *values, kind=Reading, boot=1, **fields):
    return replace(kind(node, boot, seq, "H1", values, time, 0, time, 0), **fields)


def status(plan, node, time=NOW, **fields):
    """Of a node that is as planned, but for the fields."""
    found = Status(node, 1, False, "power on", 0, 90, 0, 0, 0, 0, 0, 0, time, 0)
    if choices := plan.choices.get(node):
        links = {head: {"rssi": -60, "loss": 0.0} for head in choices}
        found = replace(found, head=choices[0], live=list(choices), rssi=-60, links=links)
    return replace(found, **fields)


def store(folder, events):
    boots = {
        (e.node, e.boot): Boot(e.node, b"%d" % e.boot, e.boot, e.boot, e.lab, None, e.quantities)
        for e in events
        if isinstance(e, Reading)
    }
    opened = Store(folder)
    with opened.writing() as writing:
        writing.add(events, list(boots.values()))
    opened.close()


class Monitored:
    """Its clock creeps on from NOW, so that nothing falls silent unless a test moves it."""

    def __init__(self, folder, plan, address="0", *, replay=False):
        self.folder, self.plan, self.now = deploy(folder, plan).path, plan, NOW
        self.view = View(plan, NOW)
        self.live = LiveMap(self.view, address, None if replay else folder)
        self.url = self.live.url
        self.turn, self._stopped = threading.Lock(), threading.Event()
        self._ticker = threading.Thread(target=self._tick)
        self._ticker.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stopped.set()
        self._ticker.join()
        self.live.close()

    def _tick(self):
        while not self._stopped.wait(0.5):
            self.hear([], after=0.001)

    def hear(self, events, after=0):
        if events:
            store(self.folder, events)
        with self.turn:
            self.now += after
            for event in events:
                self.view.update(event)
            self.live.refresh(self.now)

    def hear_statuses(self, but=(), after=0, **changes):
        """From every node, each as planned unless it has `changes`."""
        nodes = [node for node in self.plan.roles if node not in but]
        time = self.now + after
        self.hear([status(self.plan, node, time, **changes.get(node, {})) for node in nodes], after)
