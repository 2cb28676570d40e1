"""Moving all nodes at once to another channel, PAN id or link key, and back if any stays behind."""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import TypeVar

from iwsn.deployment.configs import Config
from iwsn.errors import IwsnError
from iwsn.monitor.source import Network, wait_until
from iwsn.operations.calls import Ask, RefusedError, Task, run_tasks
from iwsn.operations.update.remote import Remote
from iwsn.operations.update.rollout import Progress
from iwsn.operations.update.transfer import is_no_space
from iwsn.text import listing
from iwsn_node import messages, tuning

Result = TypeVar("Result")

# The time to tell everyone of the moment.
_NOTICE_S, _NOTICE_PER_NODE_S = 8, 0.1
# For a node that missed the moment to look for the others, and those behind it to do the same.
_SEARCH_S = 90
# Within what a node's ticks can count.
_LONGEST_S = 500_000
_WHAT = "the new channel or key"


class Retuning:
    """One move of the whole network to new radio settings.

    `config` is any config with the new settings. Nothing waits for the `optional` nodes.
    """

    def __init__(
        self,
        network: Network,
        config: Config,
        remotes: Mapping[str, Remote],
        gateways: Collection[str],
        optional: Collection[str],
        progress: Progress,
    ) -> None:
        self._network, self._config, self._remotes = network, config, remotes
        self._gateways, self._optional, self._progress = gateways, optional, progress
        self._new = tuning.fingerprint(config)
        self._full: list[str] = []  # The nodes that had no room for the new settings.

    def ask_gateways(self, gateways: Iterable[str]) -> dict[str, list[bytes]]:
        """The fingerprints of the settings that each gateway holds, those in use first."""
        if held := self._each(gateways, lambda node: self._ask(node, tuning.TELL)):
            return held
        raise IwsnError(f"{listing(self._gateways)}: no gateway answers. Run iwsn update again.")

    def find_old(self, told: Mapping[str, list[bytes]]) -> bytes | None:
        """The settings that the gateways have yet to leave for good, if there are any."""
        if any(held == [self._new] for node, held in told.items() if node not in self._optional):
            return None  # The change was settled, and some nodes may no longer know the old ones.
        return next((old for held in told.values() for old in held if old != self._new), None)

    def run(self, old: bytes) -> None:
        ready = self._each(self._remotes, self._prepare)
        awake = [node for node, sleeps in ready.items() if not sleeps]
        if absent := self._missing(self._remotes, ready):
            self._go_back(awake, old)
            raise IwsnError(
                f"{self._troubles(absent)}, which {_WHAT} would cut off. The network is as it was. "
                "Repair them and run iwsn update again; or name each with --without, and flash it "
                "by cable."
            )
        patience_s = _SEARCH_S + max(self._remotes[node].patience_s for node in ready)
        gateways = [node for node in self._gateways if node in ready]
        # Should this program end now, the gateways go back by themselves, and the rest follow.
        self._switch(gateways, old, 2 * self._notice_s + 4 * patience_s)
        self._move(awake, self._new)
        followed = self._each(ready, self._follow)
        if behind := self._missing(ready, followed):
            self._go_back([node for node in awake if node in followed], old)
            raise IwsnError(
                f"{listing(behind)} did not come through on {_WHAT}, so all have gone back to the "
                "old. Try another channel; or name each with --without, and flash it by cable."
            )
        settled = self._each(gateways, lambda node: self._ask(node, tuning.FORGET))
        if unsure := [node for node in gateways if settled.get(node) != [self._new]]:
            raise IwsnError(f"{listing(unsure)} did not settle on {_WHAT}. Run iwsn update again.")

    def _troubles(self, nodes: Collection[str]) -> str:
        silent = [node for node in nodes if node not in self._full]
        troubles = [f"no answer from {listing(silent)}"] if silent else []
        if full := [node for node in nodes if node in self._full]:
            troubles.append(f"the flash is full on {listing(full)}")
        return ", and ".join(troubles)

    def _go_back(self, nodes: Collection[str], old: bytes) -> None:
        """Also from where an earlier run was broken off. The rest follow the gateways."""
        self._move(nodes, old)

        def forget(node: str) -> Task[None]:
            if (yield from self._ask(node, tuning.TELL))[0] == old:
                yield from self._ask(node, tuning.FORGET)

        self._each([node for node in self._gateways if node in nodes], forget)

    @property
    def _notice_s(self) -> float:
        return _NOTICE_S + _NOTICE_PER_NODE_S * len(self._remotes)

    def _missing(self, wanted: Iterable[str], present: Collection[str]) -> list[str]:
        return [node for node in wanted if node not in present and node not in self._optional]

    def _each(self, nodes: Iterable[str], task: Callable[[str], Task[Result]]) -> dict[str, Result]:
        """The results of the nodes that got through the task."""
        results = run_tasks(self._network, {node: task(node) for node in nodes})
        return {node: each for node, each in results.items() if not isinstance(each, IwsnError)}

    def _ask(
        self, node: str, verb: int, data: bytes = b"", longer_s: float = 0
    ) -> Task[list[bytes]]:
        patience_s = self._remotes[node].patience_s + longer_s
        answer = yield Ask(node, messages.TUNING, bytes([verb]) + data, patience_s)
        return [answer[start : start + 4] for start in range(0, len(answer), 4)]

    def _prepare(self, node: str) -> Task[bool]:
        """Whether it sleeps."""
        self._progress(node, "calling", 0.0)
        # A release on trial would take the new settings with it if it went back.
        state = yield from self._remotes[node].leave_trial()
        radio, key = self._config["radio"], bytes.fromhex(self._config["key"])
        settings = tuning.SETTINGS.pack(
            channel=radio["channel"], pan_id=radio.get("pan_id", 0), key=key
        )
        try:
            yield from self._ask(node, tuning.PREPARE, settings)
        except RefusedError as error:
            if is_no_space(str(error)):
                self._full.append(node)
            raise
        self._progress(node, "ready to change channel or key", 0.02)
        return bool(state.contact_s)

    def _follow(self, node: str) -> Task[None]:
        if (yield from self._ask(node, tuning.TELL, longer_s=_SEARCH_S))[0] != self._new:
            raise IwsnError("it is on the old settings")
        self._network.excuse([node], 0)
        self._progress(node, f"on {_WHAT}", 0.04)

    def _move(self, nodes: Iterable[str], fingerprint: bytes) -> None:
        """A sleeper is not told. It tries its other settings when it finds no head."""
        self._network.excuse(self._remotes, self._notice_s + _SEARCH_S)
        moment = self._switch(nodes, fingerprint, self._notice_s)
        wait_until(self._network, lambda: False, moment + 1 - self._network.now)

    def _switch(self, nodes: Iterable[str], fingerprint: bytes, in_s: float) -> float:
        moment = self._network.now + in_s

        def request() -> bytes:
            in_ms = round(1000 * min(max(0, moment - self._network.now), _LONGEST_S))
            return bytes([tuning.SWITCH]) + tuning.MOMENT.pack(fingerprint=fingerprint, in_ms=in_ms)

        def tell(node: str) -> Task[None]:
            yield Ask(node, messages.TUNING, request, self._notice_s)

        self._each(nodes, tell)
        return moment
