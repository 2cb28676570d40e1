"""A simulated network to update, with its own count of every reading that was taken."""

import pytest
from networks import deploy

from iwsn.events import Gap, Reading
from iwsn.operations.update.fleet import update_nodes
from iwsn.virtual.simulator.simulator import Simulation


class Interrupted(BaseException):
    """As Ctrl-C."""


class Rehearsal:
    def __init__(self, folder, plan, settle_s=15, **settings):
        self.folder = folder
        self.deployment = deploy(folder, plan)
        self.network = Simulation(self.deployment, **settings)
        self.boards, self.poll = self.network.boards, self.network.poll
        self.events = []
        self.network.view.watchers.append(self.events.append)
        self.poll(settle_s)

    def replan(self, plan):
        self.deployment = deploy(self.folder, plan)

    def update(self, *nodes, **options):
        results = update_nodes(self.network, self.deployment, nodes, **options)
        return {result.node: result for result in results}

    def outcomes(self, *nodes, **options):
        return {result.outcome for result in self.update(*nodes, **options).values()}

    def interrupt(self, node, step, fraction=0.0, **options):
        def progress(*now):
            if now[:2] == (node, step) and now[2] >= fraction:
                raise Interrupted

        with pytest.raises(Interrupted):
            self.update(progress=progress, **options)

    def leave_on_trial(self, node):
        """Break an update off as soon as the node has restarted."""
        board, boots = self.boards[node], self.boards[node].boots

        def look():
            if board.boots > boots:
                raise Interrupted
            self.network.after(0.1, look)

        look()
        with pytest.raises(Interrupted):
            self.update(node)

    def wanted(self, node):
        return dict(self.network.follow(self.deployment).release(node).files)

    def running(self, node):
        """The release in the folder that the board has booted from."""
        board = self.boards[node]
        start = board.node.board.folder + "/"
        files = {p.removeprefix(start): c for p, c in board.files.contents.items() if start in p}
        return {name: c for name, c in files.items() if name not in ("key.json", "airs.json")}

    def assert_nothing_lost(self, settle_s=30):
        taken = {name: board.readings_taken for name, board in self.boards.items()}
        self.poll(settle_s)
        assert any(taken.values())
        for name, count in taken.items():
            values = [e.value for e in self.events if isinstance(e, Reading) and e.node == name]
            assert [value for value in values if value is not None][:count] == [*range(count)], name

    def gaps(self):
        return [event for event in self.events if isinstance(event, Gap)]
