"""Blinking one node, and following its links' signal. `iwsn_node.identify` is the node's side."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from iwsn.deployment.folder import Deployment
from iwsn.errors import IwsnError
from iwsn.monitor.source import Network
from iwsn.operations.calls import Ask, NoAnswerError, RefusedError, Task, run_tasks
from iwsn_node import identify as service
from iwsn_node import messages

_ASK_EVERY_S = 1.0
# The node blinks for this long after each request, which bridges a few that are lost.
_BLINK_S = 10
_ANSWER_S = 5
_STOP_S = 2


@dataclass(frozen=True)
class LinkSignal:
    """How the node hears one parent. `rssi` is None while the parent does not answer."""

    parent: str
    in_use: bool
    rssi: int | None
    loss: float
    good: bool


@dataclass(frozen=True)
class Sighting:
    """One answer of the node, or with `heard` False, some seconds without one."""

    node: str
    heard: bool
    blinking: bool = False
    links: tuple[LinkSignal, ...] = ()


class _StoppedError(Exception):
    """Ends the asking from between two polls, since a sleeper's answer may be an hour away."""


def identify_node(
    network: Network,
    deployment: Deployment,
    node: str,
    on_sighting: Callable[[Sighting], None],
    should_stop: Callable[[], bool],
) -> bool:
    """Keep the node blinking until told to stop. Returns whether it ever answered."""
    deployment.require_node(node)
    answered = False

    def follow() -> Task[None]:
        nonlocal answered
        while True:
            try:
                answer = yield _request(node, _BLINK_S, _ANSWER_S)
            except NoAnswerError:
                on_sighting(Sighting(node, heard=False))
            else:
                answered = True
                on_sighting(_sighting(deployment, node, answer))
                yield _ASK_EVERY_S

    def look() -> None:
        if should_stop():
            raise _StoppedError

    try:
        failure = run_tasks(network, {node: follow()}, after_poll=look)[node]
    except _StoppedError:
        if answered:
            _stop(network, node)
        return answered
    hint = " Its firmware is too old: run iwsn update." if isinstance(failure, RefusedError) else ""
    raise IwsnError(f"{failure}.{hint}")


def _stop(network: Network, node: str) -> None:
    """If this is lost, the node stops by itself."""
    deadline = network.now + _STOP_S

    def tell() -> Task[None]:
        yield _request(node, 0, _STOP_S)

    def look() -> None:
        if network.now > deadline:
            raise _StoppedError

    with suppress(_StoppedError):
        run_tasks(network, {node: tell()}, after_poll=look)


def _request(node: str, blink_s: int, patience_s: float) -> Ask:
    return Ask(node, messages.IDENTIFY, service.REQUEST.pack(seconds=blink_s), patience_s)


def _sighting(deployment: Deployment, node: str, answer: bytes) -> Sighting:
    names = {address: name for name, address in deployment.book.addresses.items()}
    wanted = deployment.plan.links.thresholds
    links = []
    for start in range(service.ANSWER.size, len(answer), service.LINK.size):
        link = service.LINK.unpack(answer, start)
        loss = link["loss"] / 100
        links.append(
            LinkSignal(
                names.get(link["address"], f"address {link['address']}"),
                bool(link["in_use"]),
                link["rssi"] if link["live"] else None,
                loss,
                bool(link["live"]) and link["rssi"] >= wanted.rssi and 1 - loss >= wanted.delivery,
            )
        )
    blinking = bool(service.ANSWER.unpack(answer, 0)["blinks"])
    return Sighting(node, heard=True, blinking=blinking, links=tuple(links))
