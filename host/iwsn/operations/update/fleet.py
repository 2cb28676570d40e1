"""An update of a whole network: who needs one, who needs a cable, and the record of the result."""

import contextlib
from collections.abc import Collection
from dataclasses import replace
from datetime import datetime
from typing import Protocol, runtime_checkable

from iwsn.deployment.first_release import old_boards
from iwsn.deployment.folder import Deployment
from iwsn.deployment.inventory import changing_inventory
from iwsn.deployment.locks import locked
from iwsn.errors import InputError, IwsnError
from iwsn.monitor.source import Network
from iwsn.operations.calls import run_tasks
from iwsn.operations.update.remote import Remote
from iwsn.operations.update.results import UpdateResult
from iwsn.operations.update.retune import Retuning
from iwsn.operations.update.rollout import (
    CableError,
    Progress,
    Rollout,
    require_updatable,
)
from iwsn.site.rhythm import rhythm_of
from iwsn.text import listing
from iwsn_node import tuning, update

# In boards.json while a confirmation is on its way. It is no release's stamp.
_IN_DOUBT = "unknown"


@runtime_checkable
class _Simulated(Protocol):
    def follow(self, deployment: Deployment) -> Deployment: ...


def update_nodes(
    network: Network,
    deployment: Deployment,
    nodes: Collection[str] = (),
    *,
    rekey: bool = False,
    without: Collection[str] = (),
    wait_s: float = 0.0,
    progress: Progress = lambda node, step, fraction: None,
) -> list[UpdateResult]:
    """Bring these nodes, or all, to the deployment's releases. One that fails stops no other.

    `rekey` shuts out the boards that have left the plan. The nodes in `without` are left as they
    are, even if a new channel or key cuts them off. Each node gets `wait_s` longer for its first
    answer. An IwsnError means that the network could not change its channel or key.
    """
    deployment.require_network()
    for node in (*nodes, *without):
        deployment.require_node(node)
    if rekey and nodes:
        raise InputError("a new key is for all nodes at once. Name none.")
    simulated = isinstance(network, _Simulated)
    if isinstance(network, _Simulated):
        deployment = network.follow(deployment)
    fleet = _Fleet(network, deployment, simulated, without, wait_s, progress)
    with contextlib.nullcontext() if simulated else locked(deployment.path, "update"):
        if not rekey:
            return fleet.update(nodes)
        fleet.require_own_keys()
        deployment.keyring.void_all_but(deployment.plan.roles)
        # A head that is shut out can carry nobody, so the nodes must first be on their new routes.
        first = fleet.update(())
        deployment.keyring.rekey()
        return [
            replace(last, files=tuple(dict.fromkeys(before.files + last.files)))
            for before, last in zip(first, fleet.update(()), strict=True)
        ]


class _Fleet:
    def __init__(
        self,
        network: Network,
        deployment: Deployment,
        simulated: bool,
        without: Collection[str],
        wait_s: float,
        progress: Progress,
    ) -> None:
        self._network, self._deployment, self._plan = network, deployment, deployment.plan
        self._simulated, self._without, self._wait_s = simulated, without, wait_s
        self._progress = progress

    def require_own_keys(self) -> None:
        if old := old_boards(self._deployment):
            raise IwsnError(f"{listing(old)} still hold the one shared key. Flash them first.")

    def update(self, named: Collection[str]) -> list[UpdateResult]:
        chosen = [node for node in self._plan.roles if node in named or not named]
        current, results = self._by_record(), self._out_of_reach()
        remotes = {node: self._remote(node) for node in self._plan.roles if node not in results}
        stale = [n for n in chosen if n in remotes and (n in named or n not in current)]
        if stale:
            try:
                self._retune(remotes, current, whole=not named)
            except CableError as error:
                results |= {node: UpdateResult(node, "needs a cable", str(error)) for node in stale}
            else:
                asked = {node: remotes[node] for node in stale}
                results |= Rollout(
                    self._network, self._deployment, asked, self._progress, self._note
                ).run()
        return [results.get(node, UpdateResult(node, "current")) for node in chosen]

    def _remote(self, node: str) -> Remote:
        return Remote(self._network, node, rhythm_of(self._plan.site, node), self._wait_s)

    def _by_record(self) -> set[str]:
        """The nodes that are on record as current, and have not been heard to differ."""
        if self._simulated:
            return set()
        heard = self._network.view.nodes
        differ = {node for node, state in heard.items() if state.status and state.status.stale}
        return {n for n, state in self._deployment.status().items() if state == "current"} - differ

    def _flashed(self) -> set[str]:
        if self._simulated:
            return set(self._plan.roles)
        return {record.node for record in self._deployment.boards().values() if record.stamp}

    def _out_of_reach(self) -> dict[str, UpdateResult]:
        flashed, old, current = self._flashed(), old_boards(self._deployment), self._by_record()
        settings = tuning.fingerprint(self._deployment.board_config(self._plan.site.gateways[0].id))

        def trouble(node: str) -> tuple[str, str] | None:
            if node in old:
                return "needs a cable", "it has the first release's firmware"
            if node not in flashed or not self._deployment.keyring.ids(node):
                return "needs a cable", "it has never been flashed"
            if node in self._without:
                return "skipped", "it was left out"
            if tuning.fingerprint(self._deployment.board_config(node)) != settings:
                return "failed", "its edited config has another channel than the gateway's"
            if old and node not in current:
                return "failed", f"no update can travel until {listing(old, 3)} has been flashed"
            return None

        return {n: UpdateResult(n, *found) for n in self._plan.roles if (found := trouble(n))}

    def _retune(self, remotes: dict[str, Remote], current: set[str], *, whole: bool) -> None:
        gateways = [gateway.id for gateway in self._plan.site.gateways if gateway.id in remotes]
        if not gateways:
            raise IwsnError("no gateway is left to update through. Flash one, or leave it in.")
        config = self._deployment.board_config(gateways[0])
        # A head that has left the plan may still carry nodes. Unless shut out, it comes along.
        keyring, planned = self._deployment.keyring, self._plan.roles
        departed = [
            n for n in self._deployment.book.addresses if n not in planned and keyring.ids(n)
        ]
        # A board that was flashed with the new settings is waiting for the others.
        moving = {node: remote for node, remote in remotes.items() if node not in current}
        moving |= {node: self._remote(node) for node in departed}
        moving |= {node: remotes[node] for node in gateways}
        optional = [*departed, *current]
        retuning = Retuning(self._network, config, moving, gateways, optional, self._progress)
        if not (old := retuning.find_old()):
            return
        told = run_tasks(self._network, {g: remotes[g].command(update.TELL) for g in gateways})
        for state in told.values():
            if not isinstance(state, IwsnError):
                require_updatable(state, self._plan.site.network.radio)
        if not whole:
            raise InputError("the channel or the key changes for all nodes at once. Name none.")
        retuning.run(old)

    def _note(self, node: str, stamp: str | None) -> None:
        if self._simulated:
            return
        now = datetime.now().astimezone().isoformat(timespec="seconds")
        with changing_inventory(self._deployment.path) as boards:
            for mac, record in boards.items():
                if record.node == node and record.stamp != stamp:
                    boards[mac] = replace(record, stamp=stamp or _IN_DOUBT, flashed=now)
