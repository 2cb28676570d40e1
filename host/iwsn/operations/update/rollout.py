"""Taking each node through its update: send, build, restart in turn, judge the trial, confirm."""

from collections import Counter
from collections.abc import Callable, Mapping

from iwsn.deployment.folder import Deployment
from iwsn.errors import IwsnError
from iwsn.monitor.source import Network
from iwsn.operations.calls import NoAnswerError, RefusedError, Task, run_tasks
from iwsn.operations.update.bundle import SHORT_DIGEST, bundle_for
from iwsn.operations.update.failures import CableError, failed_trial, require_updatable
from iwsn.operations.update.record import UpdateRecord
from iwsn.operations.update.remote import Remote, UpdateState
from iwsn.operations.update.results import UpdateResult
from iwsn.operations.update.transfer import send_and_build
from iwsn.site.rhythm import rhythm_of
from iwsn_node import update
from iwsn_node.timing import AWAKE_MS, LONGEST_TRIAL_SLEEP_S

Progress = Callable[[str, str, float], None]

TRIAL_S = 120
# A node on trial gets this long to find a planned parent.
_SETTLE_S = 45
# The host sees read() come back up to so many times, as far as that takes no longer than so long.
_MOST_READINGS, _READINGS_S = 3, 10
_AT_ONCE = 12
# With more, each would wait so long for its turn that it would give up.
_MOST_SENDING = 64
# Sensors that are finding their heads again. One that takes longer than this is not counted.
_MOST_JOINING, _JOIN_S = 6, 20


class Rollout:
    """Updates many nodes side by side, without breaking anybody's route.

    Heads and gateways restart one at a time, each after those on its new route.

    So a confirmed node's route is never disturbed again, and the others lose one head at most,
    which any sound plan survives. Sensors carry nobody, and restart a few at a time.
    """

    def __init__(
        self,
        network: Network,
        deployment: Deployment,
        remotes: Mapping[str, Remote],
        progress: Progress,
        record: UpdateRecord,
    ) -> None:
        self._network, self._deployment, self._remotes = network, deployment, remotes
        self._plan = deployment.plan
        self._releases = {node: deployment.release(node) for node in remotes}
        self._progress, self._record = progress, record
        self._steps = dict.fromkeys(remotes, "calling")
        self._busy = Counter(self._steps.values())
        self._restarting: set[str] = set()
        self._excused: set[str] = set()
        self._joining: dict[str, float] = {}  # since when
        self._files: dict[str, list[str]] = {}

    def run(self) -> dict[str, UpdateResult]:
        tasks = {node: self._finish(remote) for node, remote in self._remotes.items()}
        results = run_tasks(self._network, tasks, at_once=_AT_ONCE)
        return {node: each for node, each in results.items() if isinstance(each, UpdateResult)}

    def _step(self, node: str, step: str, fraction: float) -> None:
        self._busy[self._steps[node]] -= 1
        self._busy[step] += 1
        self._steps[node] = step
        self._progress(node, step, fraction)

    def _finish(self, remote: Remote) -> Task[UpdateResult]:
        node, reason = remote.node, ""
        try:
            outcome = yield from self._update_node(remote)
        except CableError as error:
            outcome, reason = "needs a cable", str(error)
        except NoAnswerError:
            lapse = f"it fell silent while {self._steps[node]}"
            outcome, reason = "failed", lapse if remote.state else "it does not answer"
        except RefusedError as error:
            outcome, reason = "failed" if remote.state else "needs a cable", str(error)
        except IwsnError as error:
            outcome, reason = "failed", str(error)
        self._restarting.discard(node)
        if node in self._excused:
            self._network.excuse([node], 0)
        self._step(node, outcome, 1.0)
        del self._steps[node]
        return UpdateResult(node, outcome, reason, tuple(self._files.get(node, ())))

    def _update_node(self, remote: Remote) -> Task[str]:
        node, stamp = remote.node, self._stamp(remote.node)
        self._step(node, "calling", 0.0)
        state = yield from remote.command(update.TELL)
        while state.has(update.RESTARTING):
            yield 2.0
            state = yield from remote.command(update.TELL)
        if state.has(update.ON_TRIAL):  # An update was broken off.
            self._begin_restart(node)
            if state.stamp == stamp:
                yield from self._judge_trial(remote, update.ROUTED)
                return "updated"
            state = yield from remote.leave_trial()
            self._restarting.discard(node)
        self._record.note_found(node, state.stamp.hex())
        if state.stamp == stamp:
            return "current"
        require_updatable(state, self._plan.site.network.radio)
        yield from self._send_and_build(remote, state)
        yield from self._await_turn(node, sleeps=bool(state.contact_s))
        self._begin_restart(node)
        state = yield from remote.command(update.TRY, self._trial_s(node))
        yield 2.0
        yield from self._judge_trial(remote, state.flags)
        return "updated"

    def _send_and_build(self, remote: Remote, state: UpdateState) -> Task[None]:
        node = remote.node
        self._step(node, "waiting", 0.05)
        while self._busy["sending"] >= _MOST_SENDING:
            yield 0.5
        self._step(node, "sending", 0.05)
        release = self._releases[node]
        bundle, self._files[node] = bundle_for(release, (yield from remote.digests()))
        yield from send_and_build(
            remote,
            state,
            release,
            bundle,
            lambda step, sent: self._step(node, step, 0.1 + 0.6 * sent),
        )

    def _await_turn(self, node: str, *, sleeps: bool) -> Task[None]:
        self._step(node, "waiting for its turn", 0.8)
        if self._plan.roles[node] == "sensor":
            while not sleeps and self._count_joining() >= _MOST_JOINING:
                yield 0.25
            self._joining[node] = self._network.now
            return
        route = self._plan.route(node) or ()
        while self._restarting or self._busy["sending"] or not self._steps.keys().isdisjoint(route):
            yield 0.1

    def _count_joining(self) -> int:
        return sum(self._network.now - began < _JOIN_S for began in self._joining.values())

    def _begin_restart(self, node: str) -> None:
        self._record.note_trial(node)
        # A release that fails its trial restarts the node a second time.
        self._network.excuse([node], 2 * self._trial_s(node))
        self._excused.add(node)
        self._step(node, "on trial", 0.85)
        if self._plan.roles[node] != "sensor":
            self._restarting.add(node)

    def _stamp(self, node: str) -> bytes:
        """That of the node's new release."""
        return self._releases[node].digest[:SHORT_DIGEST]

    def _trial_s(self, node: str) -> int:
        rhythm = rhythm_of(self._plan.site, node)
        naps = rhythm.sleep and rhythm.send_s <= LONGEST_TRIAL_SLEEP_S
        return TRIAL_S + (round(3 * rhythm.send_s) if naps else 0)

    def _judge_trial(self, remote: Remote, before: int) -> Task[None]:
        """`before` has the old release's flags. A fault that it had too is not the new one's."""
        node, stamp, trial_s = remote.node, self._stamp(remote.node), self._trial_s(remote.node)
        read_worked = not before & update.READ_FAILS
        needs_route = node in self._plan.choices or before & update.ROUTED
        period = self._deployment.board_config(node)["period"]
        readings = 0
        if self._plan.roles[node] == "sensor":
            readings = min(1 + int(_READINGS_S // period), _MOST_READINGS)
        state = yield from remote.command(update.TELL, longer_s=trial_s)
        self._joining.pop(node, None)
        settled = self._network.now + _SETTLE_S
        while state.has(update.ON_TRIAL | update.RESTARTING):
            complaint, verb = "", update.TELL
            if state.has(update.RESTARTING):
                yield 1.0
            elif needs_route and not state.has(update.ROUTED):
                if self._network.now > settled:
                    complaint = self._route_complaint(node)
                yield 0.5
            elif state.has(update.UNSLEPT):
                yield 2 + AWAKE_MS / 1000  # Each request keeps it up.
            elif state.taken < readings:
                yield (readings - state.taken) * period if state.taken else 2.0
            elif read_worked and state.has(update.READ_FAILS):
                complaint = f"its read() fails: {(yield from remote.why())}"
            else:
                verb = update.KEEP
            if complaint:
                state = yield from remote.leave_trial()
                self._record.note_outcome(node, state.stamp.hex())
                raise IwsnError(f"it went back, because {complaint}")
            state = yield from remote.command(verb, data=stamp, longer_s=trial_s)
        self._record.note_outcome(node, state.stamp.hex())
        if state.stamp != stamp:
            raise failed_trial((yield from remote.why()))

    def _route_complaint(self, node: str) -> str:
        if node not in self._plan.choices:
            return "its radio heard no node"
        config = self._deployment.board_config(node)
        return f"it has no route through {' or '.join([config['working'], *config['redundant']])}"
