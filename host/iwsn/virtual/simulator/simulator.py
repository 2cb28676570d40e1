"""A deployment's firmware on simulated boards, in virtual time. A seed repeats exactly."""

import math
import random
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

from iwsn.deployment.folder import Deployment
from iwsn.deployment.keys import Keyring
from iwsn.deployment.outfit import outfit
from iwsn.errors import InputError
from iwsn.monitor.flags import as_text
from iwsn.monitor.view import View
from iwsn.protocol.records import Reply
from iwsn.virtual.air import Air
from iwsn.virtual.flash_sizes import checked_flash_mb
from iwsn.virtual.instruments.instrument import VirtualInstrument
from iwsn.virtual.simulator.agenda import Agenda
from iwsn.virtual.simulator.board import SimulatedBoard
from iwsn.virtual.simulator.channel import Channel
from iwsn.virtual.simulator.host import SimulatedHost

MAX_NODES = 12_000
# From a line's last byte to the host's answer: its USB bridge, its scheduler and its own work.
_HOST_MS = 2.0


class Simulation:
    """A deployment's network, just switched on, with a host at every gateway.

    After the radio's own retries, each frame is lost with probability `loss`, and is up to twice
    `delay_ms` late. Each read() takes `read_ms`. Asleep, each board's clock is off by a share of
    its own, up to `sleep_drift`. By default the `air` is as the plan believes. The
    default `host` stores nothing. `flash_mb` is 4, 8 or 16.
    """

    def __init__(
        self,
        deployment: Deployment,
        *,
        seed: int = 0,
        loss: float = 0.0,
        delay_ms: float = 0.0,
        read_ms: float = 0.0,
        sleep_drift: float = 0.02,
        flash_mb: int = 4,
        air: Air | None = None,
        host: Callable[[Deployment], SimulatedHost] = SimulatedHost,
    ) -> None:
        deployment.require_network()
        plan = deployment.plan
        if len(plan.points) > MAX_NODES:
            raise InputError(
                f"the simulator takes at most {MAX_NODES:,} nodes. Try a part of the site."
            )
        if not (0 <= loss < 1 and 0 <= delay_ms <= 1000):
            raise InputError("give a loss from 0 to below 1, and a delay from 0 to 1000 ms.")
        if not 0 <= read_ms <= 60_000:
            raise InputError(f"read() cannot take {read_ms:g} ms. Give 0 to 60,000.")
        if not 0 <= sleep_drift <= 0.5:
            raise InputError(f"sleep_drift is {sleep_drift:g}. Give a share from 0 to 0.5.")
        self.host_present = True
        self._keyring = Keyring(deployment.path, in_memory=True)
        self.deployment = self._with_own_keys(deployment)
        self.host = host(self.deployment)
        self.air = air or Air(plan)
        self.air.advance(0)
        self._agenda = Agenda()
        self._host_due = math.inf
        self._random = random.Random(seed)
        self._read_ms, self._sleep_drift = read_ms, sleep_drift
        self._flash_mb = checked_flash_mb(flash_mb)
        self.channel = Channel(self._agenda, self.air, plan.site.network.radio, self._random)
        self.loss, self.delay_ms = loss, delay_ms
        self.boards: dict[str, SimulatedBoard] = {}
        self._put_up_boards()

    def follow(self, deployment: Deployment) -> Deployment:
        """Go on with the folder as it is now, and return it with the simulation's own keys.

        A new node gets a flashed board. The other boards run what they have until they are updated.
        """
        deployment.require_network()
        self.deployment = self._with_own_keys(deployment)
        self.air.follow(deployment.plan)
        self.host.follow(self.deployment, self.elapsed)
        self._put_up_boards()
        return self.deployment

    @property
    def elapsed(self) -> float:
        """Seconds since the network was switched on."""
        return self._agenda.ms / 1000

    @property
    def now(self) -> float:
        """The host's time, which is `elapsed` unless the host keeps dates."""
        return self.host.time_at(self.elapsed)

    @property
    def view(self) -> View:
        return self.host.view

    @property
    def loss(self) -> float:
        return self.channel.loss

    @loss.setter
    def loss(self, share: float) -> None:
        self.channel.loss = share

    @property
    def delay_ms(self) -> float:
        return self.channel.delay_ms

    @delay_ms.setter
    def delay_ms(self, ms: float) -> None:
        self.channel.delay_ms = ms

    @property
    def frames_sent(self) -> int:
        """Without the radios' own retries."""
        return self.channel.frames_sent

    def poll(self, seconds: float) -> list[dict[str, Any]]:
        """Run for so long, and return what the host saw."""
        self._step_host()
        self._agenda.run_until(self._agenda.ms + max(1.0, 1000 * seconds))
        self.air.advance(self.elapsed)
        return self.host.take_events()

    def flags(self) -> dict[str, list[str]]:
        """Each node that differs from the plan, and how."""
        return as_text(self.view.drift(self.now))

    def after(self, seconds: float, action: Callable[..., object], *arguments: object) -> None:
        """Do something in the course of a later `poll`."""
        self._agenda.at(self._agenda.ms + 1000 * seconds, action, *arguments)

    def silence(self, head: str, seconds: int) -> None:
        self.host.core.silence(head, seconds)

    def excuse(self, nodes: Collection[str], seconds: float) -> None:
        self.host.core.excuse(nodes, seconds)

    def ask(self, ticket: int, node: str, service: int, data: bytes) -> None:
        self.host.station.ask(ticket, node, service, data)

    def take_replies(self) -> list[Reply]:
        replies, self.host.station.replies = self.host.station.replies, []
        return replies

    def power_off(self, name: str) -> None:
        self.boards[name].power_off()

    def power_on(self, name: str, *, replacement: bool = False) -> None:
        """Boot a node, or reboot it. A replacement is another board, newly flashed."""
        if replacement:
            self.boards[name].replace(self._flash(name))
        self.boards[name].power_on()

    def instrument(self, name: str) -> VirtualInstrument:
        """A sensor's virtual instrument, to `set`, `fail` or `mend`."""
        return self.boards[name].pins.require_instrument(name)

    def partition(self, names: Collection[str]) -> None:
        """Let no frame pass between these nodes and the rest. An empty collection heals it."""
        self.channel.apart = frozenset(names)

    def cut(self, one: str, other: str) -> None:
        """Let no frame pass between two nodes."""
        self.channel.cut |= {(one, other), (other, one)}

    def mend(self, one: str, other: str) -> None:
        self.channel.cut -= {(one, other), (other, one)}

    def _with_own_keys(self, deployment: Deployment) -> Deployment:
        own = Deployment(deployment.path, deployment.plan)
        own.keyring = self._keyring
        return own

    def _put_up_boards(self) -> None:
        rng = self._random
        for name, role in self.deployment.plan.roles.items():
            if name in self.boards:
                self._wire_instrument(name)
                continue
            board = SimulatedBoard(
                name, role, self._flash(name), self._agenda, self.channel, rng, self._flash_mb
            )
            self.boards[name] = board
            self._wire_instrument(name)
            board.read_ms = self._read_ms
            board.sleep_error = rng.uniform(-self._sleep_drift, self._sleep_drift)
            if role == "gateway":
                board.console.listeners.append(partial(self._gateway_prints, name))
                self.host.station.gateways.add(name)
            board.power_on()

    def _wire_instrument(self, name: str) -> None:
        if self.deployment.plan.roles[name] == "sensor":
            self.boards[name].measurement.follow(self.deployment.measurement(name))

    def _flash(self, name: str) -> dict[str, bytes]:
        """The files of a new board's release, and its key."""
        extras = outfit(self.deployment, self._keyring, name)
        self._keyring.confirm(name, extras.key_id)
        return {**self.deployment.release(name).files, **extras.files}

    def _gateway_prints(self, gateway: str, line: bytes, done_ms: float) -> None:
        self._agenda.at(done_ms + _HOST_MS, self._host_hears, gateway, line)

    def _host_hears(self, gateway: str, line: bytes) -> None:
        if self.host_present and self.boards[gateway].powered:
            self.host.hear(gateway, line, self.elapsed)
            self._step_host()

    def _step_host(self) -> None:
        if not self.host_present and self.host.core.alarms:
            self.host.core.alarms.start_again()
        due = max(1000 * self.host.tick(self.elapsed), self._agenda.ms + 1)
        if due < self._host_due:
            self._host_due = due
            self._agenda.at(due, self._wake_host)
        for gateway, line in self.host.lines if self.host_present else ():
            self.boards[gateway].type(line + b"\n")
        self.host.lines.clear()

    def _wake_host(self) -> None:
        if self._host_due == self._agenda.ms:
            self._host_due = math.inf
            self._step_host()
