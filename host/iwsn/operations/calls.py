"""Asking many nodes at once for their services, over a network that loses messages.

A task is a generator. It yields an `Ask` and is sent the answer, or yields seconds to wait.
"""

import logging
import secrets
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

from iwsn.errors import IwsnError
from iwsn.monitor.source import Network
from iwsn_node.timing import AWAKE_MS

_log = logging.getLogger(__name__)

Result = TypeVar("Result")

_RETRY_S, _RETRY_PER_HOP_S = 0.6, 0.25
_PATIENCE_S = 45
# A sleeper's head keeps the newest request for it, so it is repeated only in case it was lost.
_SLEEPER_RETRY_S = 5
# After this long a request is lost, or waits for a sleeper, and is in nobody's way.
_UNDER_WAY_S = 0.7
_POLL_S = 0.02


class NoAnswerError(IwsnError):
    """Thrown into a task whose node stayed silent."""


class RefusedError(IwsnError):
    """Thrown into a task whose request raised on the node."""


@dataclass(frozen=True)
class Ask:
    """It is repeated until it is answered, so it must do no harm to obey it twice.

    A sleeper gets the time for three of its contacts on top of `patience_s`. Where `data` is a
    function, it is called for each try.
    """

    node: str
    service: int
    data: bytes | Callable[[], bytes] = b""
    patience_s: float = _PATIENCE_S


Task = Generator[Ask | float, bytes, Result]


@dataclass
class _Running(Generic[Result]):
    name: str
    task: Task[Result]
    ask: Ask | None = None
    due: float = 0.0  # of the next try, or of the end of a wait
    began: float | None = None
    tries: int = 0
    holds_until: float = 0.0  # its place among those under way


def run_tasks(
    network: Network,
    tasks: Mapping[str, Task[Result]],
    *,
    at_once: int = 12,
    after_poll: Callable[[], None] = lambda: None,
) -> dict[str, Result | IwsnError]:
    """Run the tasks side by side. Each gives its result, or the IwsnError that it let out.

    At most `at_once` requests are under way, so that readings still get through.
    """
    results: dict[str, Result | IwsnError] = {}
    running: dict[int, _Running[Result]] = {}  # by ticket, the longest waiting first
    answered: dict[str, float] = {}

    def advance(each: _Running[Result], given: bytes | IwsnError | None) -> None:
        try:
            if isinstance(given, IwsnError):
                step = each.task.throw(given)
            else:
                step = next(each.task) if given is None else each.task.send(given)
        except StopIteration as end:
            results[each.name] = end.value
        except IwsnError as error:
            results[each.name] = error
        else:
            ask, wait = (step, 0.0) if isinstance(step, Ask) else (None, step)
            running[secrets.randbits(48)] = _Running(each.name, each.task, ask, network.now + wait)

    def is_asleep(node: str) -> bool:
        awake = network.now - answered.get(node, -AWAKE_MS) < AWAKE_MS / 1000
        return bool(network.view.rhythm(node).sleep) and not awake

    for name, task in tasks.items():
        advance(_Running(name, task), None)
    while running:
        now = network.now
        room = at_once - sum(each.holds_until > now for each in running.values())
        for ticket, each in [item for item in running.items() if item[1].due <= now]:
            if not (ask := each.ask):
                advance(running.pop(ticket), b"")
            elif each.began is not None and now - each.began > _patience_s(network, ask):
                advance(running.pop(ticket), NoAnswerError(f"{ask.node} does not answer"))
            elif room > 0:
                room -= 1
                data = ask.data() if callable(ask.data) else ask.data
                # The data may hold a key, so only its length is logged.
                _log.debug("asking %s, service %d, %d bytes", ask.node, ask.service, len(data))
                network.ask(ticket, ask.node, ask.service, data)
                each.began, each.tries = now if each.began is None else each.began, each.tries + 1
                pause = _SLEEPER_RETRY_S if is_asleep(ask.node) else _retry_s(network, ask.node)
                each.due = now + min(pause * (1 + each.tries // 4), max(pause, _SLEEPER_RETRY_S))
                each.holds_until = now + (_UNDER_WAY_S if each.tries < 4 else 0)
        soonest = min((r.due for r in running.values()), default=now) - now
        network.poll(
            _POLL_S if any(r.ask for r in running.values()) else min(max(soonest, 0), 0.25)
        )
        for reply in network.take_replies():
            if (done := running.pop(reply.ticket, None)) and done.ask:
                answered[done.ask.node] = network.now
                _log.debug("%s answers after %d tries", done.ask.node, done.tries)
                refusal = f"{done.ask.node} says {reply.data.decode(errors='replace')}"
                advance(done, RefusedError(refusal) if reply.failed else reply.data)
        after_poll()
    return {name: results[name] for name in tasks}


def _retry_s(network: Network, node: str) -> float:
    plan = network.view.plan
    hops = plan.hops.get(plan.choices[node][0], 0) + 1 if node in plan.choices else 0
    return _RETRY_S + _RETRY_PER_HOP_S * hops


def _patience_s(network: Network, ask: Ask) -> float:
    rhythm = network.view.rhythm(ask.node)
    return ask.patience_s + (3 * rhythm.send_s if rhythm.sleep else 0)
