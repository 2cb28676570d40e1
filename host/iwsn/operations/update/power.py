"""Trying a lower transmit power on the whole network, before any release makes it last.

A release's own trial shows that the node is still heard by its parent. It cannot show that a head
is still heard by its children, who would be stranded once the head was confirmed. So heads and
gateways first take their new power for a limited time, and every node must keep a planned parent.
"""

from collections.abc import Collection, Mapping

from iwsn.deployment.configs import Config
from iwsn.deployment.folder import Deployment
from iwsn.errors import IwsnError
from iwsn.monitor.source import Network
from iwsn.operations.calls import Ask, RefusedError, Task, run_tasks
from iwsn.operations.update.remote import Remote
from iwsn.operations.update.rollout import Progress
from iwsn.text import listing
from iwsn_node import messages, power, update

# For a node that has lost one head to find its other.
_SEARCH_S = 60
_ASK_AGAIN_S = 5.0
# This is within what a node's ticks can count.
_LONGEST_TRIAL_S = 500_000


class AtDefaultPower(Deployment):
    """The same releases without `tx_power`, for a node whose firmware cannot yet try a power.

    Such firmware also never sets its radio's power, so going back to it would not undo one.
    """

    def __init__(self, deployment: Deployment) -> None:
        super().__init__(deployment.path, deployment.plan)
        self.keyring = deployment.keyring

    def board_config(self, node: str) -> Config:
        config = super().board_config(node)
        return {key: value for key, value in config.items() if key != "tx_power"}


class PowerTrial:
    """Lowers the nodes' powers for a while, and checks that each keeps a planned parent.

    `remotes` has every node that can be reached, and `chosen` those that are to be updated.
    """

    def __init__(
        self,
        network: Network,
        deployment: Deployment,
        remotes: Mapping[str, Remote],
        chosen: Collection[str],
        progress: Progress,
    ) -> None:
        self._network, self._plan = network, deployment.plan
        self._remotes, self._progress = remotes, progress
        planned = {node: deployment.board_config(node).get("tx_power") for node in chosen}
        self._quarter_dbm = {node: int(4 * dbm) for node, dbm in planned.items() if dbm is not None}

    def too_old(self) -> list[str]:
        """The nodes that are to get a power, and whose firmware does not know of one."""
        answers = self._end_trial(self._quarter_dbm)
        return [node for node, answer in answers.items() if isinstance(answer, RefusedError)]

    def run(self) -> None:
        """Raises if a node would be cut off. Either way, all end on the power that they had."""
        parents = [node for node in self._quarter_dbm if self._plan.roles[node] != "sensor"]
        presents = self._end_trial(parents)
        if too_old := [node for node in parents if isinstance(presents[node], RefusedError)]:
            raise IwsnError(
                f"{listing(too_old)} must have this firmware before tx_power can be tried. Leave "
                "tx_power out, plan and update, and then put it back."
            )
        lowered = [
            node
            for node, present in presents.items()
            if isinstance(present, int) and self._quarter_dbm[node] < present
        ]
        if not lowered:
            return
        # Boards may still run the routes of an earlier plan, so all are asked.
        involved = [node for node in self._remotes if node in self._plan.choices]
        longest_s = max(self._longest_wait_s(node) for node in involved)
        trial_s = min(round(3 * longest_s), _LONGEST_TRIAL_S)
        run_tasks(self._network, {node: self._lower(node, trial_s) for node in lowered})
        answers = run_tasks(self._network, {node: self._call(node) for node in involved})
        self._end_trial(lowered)
        if unheard := [node for node, answer in answers.items() if isinstance(answer, IwsnError)]:
            raise IwsnError(
                f"{listing(unheard)} found no planned parent with {listing(lowered)} at the new "
                "tx_power, so the power stays as it was. Plan with a higher one; or if they are "
                "off, name each with --without."
            )

    def _longest_wait_s(self, node: str) -> float:
        rhythm = self._network.view.rhythm(node)
        return (
            self._remotes[node].patience_s + _SEARCH_S + (3 * rhythm.send_s if rhythm.sleep else 0)
        )

    def _end_trial(self, nodes: Collection[str]) -> dict[str, int | IwsnError]:
        """Each node's own power, in quarters of a dBm."""
        return run_tasks(self._network, {node: self._request(node, 0, 0) for node in nodes})

    def _lower(self, node: str, trial_s: int) -> Task[int]:
        self._progress(node, "trying its new power", 0.02)
        return self._request(node, self._quarter_dbm[node], trial_s)

    def _request(self, node: str, quarter_dbm: int, seconds: int) -> Task[int]:
        request = power.TRIAL.pack(quarter_dbm=quarter_dbm, seconds=seconds)
        answer = yield Ask(node, messages.POWER, request, self._remotes[node].patience_s)
        return int(power.ANSWER.unpack(answer, 0)["quarter_dbm"])

    def _call(self, node: str) -> Task[None]:
        """A node that answers only through a rescue has lost its parents all the same."""
        remote = self._remotes[node]
        state = yield from remote.command(update.TELL, longer_s=_SEARCH_S)
        deadline = self._network.now + _SEARCH_S
        while not state.has(update.ROUTED):
            if self._network.now > deadline:
                raise IwsnError("it has no planned parent")
            yield _ASK_AGAIN_S
            state = yield from remote.command(update.TELL, longer_s=_SEARCH_S)
