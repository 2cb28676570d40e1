"""What an update reads from boards.json, and writes there."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from functools import cached_property

from iwsn.deployment.fit import Target, misfit_on_any, recorded_targets
from iwsn.deployment.folder import Deployment
from iwsn.deployment.inventory import IN_DOUBT, BoardRecord, changing_inventory

_MOST_WARNINGS = 10


class UpdateRecord:
    """A simulation's record. Its boards are all flashed, and nothing is written for them."""

    def __init__(self, deployment: Deployment) -> None:
        self._deployment = deployment

    def flashed(self) -> set[str]:
        return set(self._deployment.plan.roles)

    def current(self) -> set[str]:
        """The nodes that ran their present release when they were last seen."""
        return set()

    def misfit(self, node: str) -> str | None:
        """Why the node's board cannot run its present release, if that is known."""
        return None

    def agrees(self, node: str, stamp: str) -> bool:
        """Whether this folder last put the release with this stamp on the node."""
        return True

    def note_found(self, node: str, stamp: str) -> None:
        """The node runs this release before its update."""

    def note_trial(self, node: str) -> None:
        """Until its trial has ended, the node may run either release."""

    def note_outcome(self, node: str, stamp: str) -> None:
        """The node runs this release after its trial."""


class FolderUpdateRecord(UpdateRecord):
    """The record of real boards, which is the folder's boards.json."""

    def __init__(self, deployment: Deployment, warn: Callable[[str], None]) -> None:
        super().__init__(deployment)
        self._warn = warn
        self._warned: set[str] = set()

    def flashed(self) -> set[str]:
        return {record.node for record in self._deployment.boards().values() if record.stamp}

    def current(self) -> set[str]:
        return {node for node, state in self._deployment.status().items() if state == "current"}

    def misfit(self, node: str) -> str | None:
        return misfit_on_any(self._deployment, node, self._targets.get(node, ()))

    @cached_property
    def _targets(self) -> dict[str, list[Target]]:
        boards = self._deployment.boards().values()
        return {record.node: recorded_targets(record) for record in boards if record.stamp}

    def agrees(self, node: str, stamp: str) -> bool:
        boards = self._deployment.boards().values()
        return any(each.node == node and each.stamp in (stamp, IN_DOUBT) for each in boards)

    def note_found(self, node: str, stamp: str) -> None:
        if self.agrees(node, stamp) or stamp == self._deployment.release(node).stamp:
            self.note_outcome(node, stamp)
            return
        self._change(node, lambda record: replace(record, heard=stamp))
        if node in self._warned:
            return
        self._warned.add(node)
        if len(self._warned) <= _MOST_WARNINGS:
            self._warn(
                f"{node} runs a release that this folder never made ({stamp}), and is about to "
                "lose it. If another copy of the folder is newer, press Ctrl-C and use that one."
            )
        elif len(self._warned) == _MOST_WARNINGS + 1:
            self._warn("more nodes run releases that this folder never made.")

    def note_trial(self, node: str) -> None:
        self._change(node, lambda record: replace(record, stamp=IN_DOUBT))

    def note_outcome(self, node: str, stamp: str) -> None:
        now = datetime.now().astimezone().isoformat(timespec="seconds")
        is_wanted = stamp == self._deployment.release(node).stamp

        def settled(record: BoardRecord) -> BoardRecord:
            flashed = now if is_wanted and record.stamp != stamp else record.flashed
            return replace(record, stamp=stamp, heard="", flashed=flashed)

        self._change(node, settled)

    def _change(self, node: str, change: Callable[[BoardRecord], BoardRecord]) -> None:
        with changing_inventory(self._deployment.path) as boards:
            boards |= {mac: change(each) for mac, each in boards.items() if each.node == node}
