"""An update of a whole network: who needs one, who needs a cable, and the record of the result."""

import contextlib
import logging
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

from iwsn.deployment.first_release import old_boards
from iwsn.deployment.folder import Deployment
from iwsn.deployment.locks import locked
from iwsn.errors import InputError, IwsnError
from iwsn.monitor.source import Network
from iwsn.operations.calls import run_tasks
from iwsn.operations.update.failures import CableError, require_updatable
from iwsn.operations.update.link_key import NewerKeyError, require_known_key
from iwsn.operations.update.power import AtDefaultPower, PowerTrial
from iwsn.operations.update.record import FolderUpdateRecord, UpdateRecord
from iwsn.operations.update.remote import Remote, UpdateState
from iwsn.operations.update.results import UpdateResult
from iwsn.operations.update.retune import Retuning
from iwsn.operations.update.rollout import Progress, Rollout
from iwsn.site.rhythm import rhythm_of
from iwsn.text import listing
from iwsn_node import tuning, update

_log = logging.getLogger(__name__)


@runtime_checkable
class _Simulated(Protocol):
    """A simulation. It watches no folder, and so must be told of a new deployment."""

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
    warn: Callable[[str], None] = _log.warning,
) -> list[UpdateResult]:
    """Bring these nodes, or all, to the deployment's releases. One that fails stops no other.

    `rekey` shuts out the boards that have left the plan. The nodes in `without` are left as they
    are, even if a new channel or key cuts them off. Each node gets `wait_s` longer for its first
    answer. `warn` is told before a release is replaced that this folder never made. An IwsnError
    means that the network could not change its channel or key.
    """
    deployment.require_network()
    for node in (*nodes, *without):
        deployment.require_node(node)
    if rekey and nodes:
        raise InputError("a new key is for all nodes at once. Name none.")
    with contextlib.ExitStack() as stack:
        if isinstance(network, _Simulated):
            deployment = network.follow(deployment)
            record = UpdateRecord(deployment)
        else:
            stack.enter_context(locked(deployment.path, "update"))
            deployment.keyring.refresh()
            deployment.remember_meanings(about_to_get=nodes or deployment.plan.roles)
            record = FolderUpdateRecord(deployment, warn)
        fleet = _Fleet(network, deployment, record, without, wait_s, progress)
        return fleet.rekey() if rekey else fleet.update(nodes)


@dataclass(frozen=True)
class _Fleet:
    """One run of an update: first any new channel or key, then any new power, then releases."""

    network: Network
    deployment: Deployment
    record: UpdateRecord
    without: Collection[str]
    wait_s: float
    progress: Progress

    def rekey(self) -> list[UpdateResult]:
        keyring = self.deployment.keyring
        if old := old_boards(self.deployment):
            raise IwsnError(f"{listing(old)} still hold the one shared key. Flash them first.")
        keyring.void_all_but(self.deployment.plan.roles)
        # A head that is shut out can carry nobody, so the nodes must first be on their new routes.
        sent: dict[str, tuple[str, ...]] = {}
        with contextlib.suppress(NewerKeyError):  # The releases would bring an old key back.
            sent = {result.node: result.files for result in self.update(())}
        keyring.rekey()
        if isinstance(self.network, _Simulated):  # A monitor sees the change in the folder.
            self.network.follow(self.deployment)
        return [
            replace(result, files=tuple(dict.fromkeys(sent.get(result.node, ()) + result.files)))
            for result in self.update((), key_is_new=True)
        ]

    def update(self, named: Collection[str], *, key_is_new: bool = False) -> list[UpdateResult]:
        """Every node is asked what it runs, whatever the record says."""
        planned, results = self.deployment.plan.roles, self._out_of_reach()
        chosen = [node for node in planned if node in named or not named]
        remotes = {node: self._remote(node) for node in planned if node not in results}
        if asked := {node: remotes[node] for node in chosen if node in remotes}:
            misfits = {node: why for node in asked if (why := self.record.misfit(node))}
            results |= {node: UpdateResult(node, "failed", why) for node, why in misfits.items()}
            asked = {node: remote for node, remote in asked.items() if node not in misfits}
            try:
                self._retune(remotes, for_all=not named, key_is_new=key_is_new)
                self._try_powers(remotes, asked)
            except CableError as error:
                results |= {node: UpdateResult(node, "needs a cable", str(error)) for node in asked}
            else:
                rollout = Rollout(self.network, self.deployment, asked, self.progress, self.record)
                results |= rollout.run()
        return [results[node] for node in chosen]

    def _try_powers(self, remotes: dict[str, Remote], chosen: Collection[str]) -> None:
        trial = PowerTrial(self.network, self.deployment, remotes, chosen, self.progress)
        if too_old := {node: remotes[node] for node in trial.too_old()}:
            interim = AtDefaultPower(self.deployment)
            Rollout(self.network, interim, too_old, self.progress, self.record).run()
        trial.run()

    def _remote(self, node: str) -> Remote:
        return Remote(self.network, node, rhythm_of(self.deployment.plan.site, node), self.wait_s)

    def _out_of_reach(self) -> dict[str, UpdateResult]:
        deployment, plan = self.deployment, self.deployment.plan
        flashed, current, old = self.record.flashed(), self.record.current(), old_boards(deployment)
        settings = tuning.fingerprint(deployment.board_config(plan.site.gateways[0].id))

        def trouble(node: str) -> tuple[str, str] | None:
            if node in old:
                return "needs a cable", "it has the first release's firmware"
            if node not in flashed or not deployment.keyring.ids(node):
                return "needs a cable", "it has never been flashed"
            if node in self.without:
                return "skipped", "it was left out"
            if tuning.fingerprint(deployment.board_config(node)) != settings:
                return "failed", "its edited config has another channel than the gateway's"
            if old and node in current:  # No request can travel, so the record must do.
                return "current", ""
            if old:
                return "failed", f"no update can travel until {listing(old, 3)} has been flashed"
            return None

        return {node: UpdateResult(node, *found) for node in plan.roles if (found := trouble(node))}

    def _retune(self, remotes: dict[str, Remote], *, for_all: bool, key_is_new: bool) -> None:
        """Move all nodes to the plan's channel and the folder's key, if they are not on them."""
        deployment, plan = self.deployment, self.deployment.plan
        gateways = [gateway.id for gateway in plan.site.gateways if gateway.id in remotes]
        if not gateways:
            raise IwsnError("no gateway is left to update through. Flash one, or leave it in.")
        told = run_tasks(self.network, {g: remotes[g].command(update.TELL) for g in gateways})
        states = {node: state for node, state in told.items() if isinstance(state, UpdateState)}
        if not states:
            raise IwsnError(
                f"{listing(gateways)}: no gateway answers with its key. "
                "Check that this is the folder that it was flashed from."
            )
        # A head that has left the plan may still carry nodes. Unless shut out, it comes along.
        departed = [
            node
            for node in deployment.book.addresses
            if node not in plan.roles and deployment.keyring.ids(node)
        ]
        ahead = self._flashed_ahead(states)
        moving = {n: remote for n, remote in remotes.items() if n not in ahead or n in gateways}
        moving |= {node: self._remote(node) for node in departed}
        config, optional = deployment.board_config(gateways[0]), [*departed, *ahead]
        retuning = Retuning(self.network, config, moving, gateways, optional, self.progress)
        held = retuning.ask_gateways(states)
        if not (old := retuning.find_old(held)):
            return
        for state in states.values():
            require_updatable(state, plan.site.network.radio)
        if not key_is_new:
            for gateway, (in_use, *_) in held.items():
                require_known_key(deployment, gateway, in_use)
        if not for_all:
            raise InputError("the channel or the key changes for all nodes at once. Name none.")
        for gateway, state in states.items():
            self.record.note_found(gateway, state.stamp.hex())
        retuning.run(old)

    def _flashed_ahead(self, gateways: dict[str, UpdateState]) -> set[str]:
        """The nodes that a cable has given the new settings, and that wait for the others there.

        Only the record can say so. It is believed if it is right about a gateway that is stale.
        """
        current = self.record.current()
        is_right = all(self.record.agrees(g, state.stamp.hex()) for g, state in gateways.items())
        return current if is_right and not current >= gateways.keys() else set()
